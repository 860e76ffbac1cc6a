"""The pieces of physics that act on the plate: one term for each kind of load or spring."""

from typing import Any

from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.terms.area import AreaTerm
from hhj_dolfinx.method.terms.beam import BeamTerm
from hhj_dolfinx.method.terms.beam_ends import BeamEndTerm
from hhj_dolfinx.method.terms.column import ColumnTerm
from hhj_dolfinx.method.terms.line import LineForceTerm, LineMomentTerm
from hhj_dolfinx.method.terms.membrane import MembraneTerm
from hhj_dolfinx.method.terms.point import PointTerm
from hhj_dolfinx.method.terms.term import Term
from hhj_dolfinx.method.terms.thermal import ThermalTerm
from hhj_dolfinx.model import PlateSnapshot, base_kind

_TERMS = {
    term.kind: term
    for term in (
        AreaTerm,
        ThermalTerm,
        LineForceTerm,
        LineMomentTerm,
        PointTerm,
        ColumnTerm,
        BeamTerm,
        BeamEndTerm,
        MembraneTerm,
    )
}


def terms_of(snapshot: PlateSnapshot, kernels: Kernels) -> list[Term]:
    """A term for each kind that the plate's items name. Collective.

    An item from outside this package names its own class of term as its kind. If that extends one
    of ours, it takes its place: a load and the springs under it must cancel in one indicator.
    """
    classes: dict[Any, list[Any]] = {}
    for kind in snapshot.kinds:
        classes.setdefault(base_kind(kind), []).append(_TERMS.get(kind, kind))
    ordered = (sorted(found, key=lambda cls: -len(cls.mro())) for found in classes.values())
    joined = (type(cls[0].__name__, tuple(cls), {}) if cls[1:] else cls[0] for cls in ordered)
    return [term(snapshot, kernels) for term in joined]
