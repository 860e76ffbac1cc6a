"""Where a plate touches the supports that do not pull."""

from collections.abc import Mapping
from dataclasses import dataclass

from hhj_dolfinx.backend import Array


@dataclass(frozen=True, eq=False)
class Contact:
    """One state of contact. With it, the plate is a linear problem again.

    Attributes:
        lifted: Cell values ``(deflection dofs, cells)``: the nodes that have left a rigid support.
        touching: For each elastic support that does not pull, by its index, where it acts.
    """

    lifted: Array
    touching: Mapping[int, Array]
