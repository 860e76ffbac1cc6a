"""The pieces of physics that act on the plate: one term for each kind of load or spring."""

from typing import Any

from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.terms.area import AreaTerm
from hhj_dolfinx.method.terms.line import LineForceTerm, LineMomentTerm
from hhj_dolfinx.method.terms.point import PointTerm
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.method.terms.thermal import ThermalTerm
from hhj_dolfinx.model import PlateSnapshot
from hhj_dolfinx.model.values import Kind

_TERMS: dict[Any, type[Term]] = {
    Kind.PRESSURE: AreaTerm,
    Kind.CURVATURE: ThermalTerm,
    Kind.LINE_FORCE: LineForceTerm,
    Kind.LINE_MOMENT: LineMomentTerm,
    Kind.POINT_FORCE: PointTerm,
}


def terms_of(snapshot: PlateSnapshot, kernels: Kernels) -> list[Term]:
    """A term for each kind that the plate's items name. Collective.

    An item from outside this package names its own subclass of `Term` as its kind.
    """
    return [_TERMS.get(kind, kind)(kind, snapshot, kernels) for kind in snapshot.kinds]
