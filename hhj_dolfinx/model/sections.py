"""Cross-sections: what relates curvatures to moments."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.values import (
    FINITE,
    NOT_NEGATIVE,
    POISSON,
    POSITIVE,
    Item,
    Range,
    Value,
    check_name,
    check_type,
)

_MODULI = ("E1", "E2", "G12", "nu12")
_RIGIDITIES = ("D11", "D22", "D12", "D66")


class Section(Item):
    """The base of all sections."""

    def rigidity(self, v: Mapping[str, Array]) -> Array:
        """The matrix ``(3, 3, ...)`` from (u_xx, u_yy, 2 u_xy) to (σ_xx, σ_yy, σ_xy).

        Args:
            v: The section's values at some points, all of one shape.

        Raises:
            InputError: If it is not positive definite.
        """
        raise NotImplementedError


def _matrix(D11: Array, D22: Array, D12: Array, D66: Array) -> Array:
    zero = np.zeros(D11.shape)
    return np.array([[D11, D12, zero], [D12, D22, zero], [zero, zero, D66]])


def turned(rigidity: Array, angle: Array) -> Array:
    """Rigidity matrices ``(3, 3, ...)`` of a material turned anticlockwise, in radians."""
    c, s = np.cos(angle), np.sin(angle)
    T = np.array(
        [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
    )
    return np.einsum("ki...,kj...->ij...", T, np.einsum("kl...,lj...->kj...", rigidity, T))


@dataclass(frozen=True, eq=False)
class Isotropic(Section):
    """A solid section of an isotropic material. Each value may vary over the plate.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        thickness: The thickness.
        density: Mass per volume.
    """

    E: Value
    nu: Value
    thickness: Value
    density: Value | None = None

    ranges: ClassVar[dict[str, Range]] = {
        "E": POSITIVE,
        "nu": POISSON,
        "thickness": POSITIVE,
        "density": NOT_NEGATIVE,
    }
    optional = ("density",)

    def rigidity(self, v: Mapping[str, Array]) -> Array:
        """See `Section.rigidity`."""
        nu = v["nu"]
        D = v["E"] * v["thickness"] ** 3 / (12 * (1 - nu**2))
        return _matrix(D, D, nu * D, (1 - nu) * D / 2)


@dataclass(frozen=True, eq=False)
class Orthotropic(Section):
    """A section with two axes of symmetry, from moduli or from rigidities. Each value may vary.

    Args:
        E1: Young's modulus along axis 1.
        E2: Young's modulus along axis 2.
        G12: The shear modulus.
        nu12: The contraction along axis 2 under stress along axis 1.
        thickness: The thickness. With rigidities, only stresses, weight and heat need it.
        angle: Degrees, anticlockwise from the x axis to axis 1.
        density: Mass per volume.
        D11: The bending rigidity along axis 1, in place of the moduli.
        D22: The bending rigidity along axis 2.
        D12: The coupling rigidity; ν·D for an isotropic plate.
        D66: The twisting rigidity; (1 - ν)·D/2 for an isotropic plate.
    """

    E1: Value | None = None
    E2: Value | None = None
    G12: Value | None = None
    nu12: Value | None = None
    thickness: Value | None = None
    angle: Value = 0.0
    density: Value | None = None
    _: KW_ONLY
    D11: Value | None = None
    D22: Value | None = None
    D12: Value | None = None
    D66: Value | None = None

    ranges: ClassVar[dict[str, Range]] = {
        **dict.fromkeys(("E1", "E2", "G12", "thickness", "D11", "D22", "D66"), POSITIVE),
        **dict.fromkeys(("nu12", "D12", "angle"), FINITE),
        "density": NOT_NEGATIVE,
    }
    optional = (*_MODULI, *_RIGIDITIES, "thickness", "density")

    @classmethod
    def from_rigidities(
        cls,
        D11: Value,
        D22: Value,
        D12: Value,
        D66: Value,
        angle: Value = 0.0,
        thickness: Value | None = None,
        density: Value | None = None,
    ) -> Self:
        """A ribbed, voided or layered section, by its rigidities."""
        rigidities: dict[str, Any] = {"D11": D11, "D22": D22, "D12": D12, "D66": D66}
        return cls(thickness=thickness, angle=angle, density=density, **rigidities)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.values()
        wanted = _RIGIDITIES if set(given) & set(_RIGIDITIES) else (*_MODULI, "thickness")
        forms = "give E1, E2, G12, nu12 and thickness, or D11, D22, D12 and D66"
        if wanted is _RIGIDITIES and set(given) & set(_MODULI):
            raise InputError(f"Orthotropic: {forms}, but not both.")
        if missing := [key for key in wanted if key not in given]:
            raise InputError(f"Orthotropic: {', '.join(missing)} is missing; {forms}.")
        if not any(map(callable, given.values())):
            self.rigidity({key: np.array(float(value)) for key, value in given.items()})

    def rigidity(self, v: Mapping[str, Array]) -> Array:
        """See `Section.rigidity`."""
        if "D11" in v:
            margin, rule = 1 - v["D12"] / v["D11"] * v["D12"] / v["D22"], "D12² < D11·D22"
        else:
            margin, rule = 1 - v["nu12"] ** 2 * v["E2"] / v["E1"], "nu12² < E1/E2"
        if not (margin > 1e-12).all():
            raise InputError(
                f"Orthotropic: the rigidity matrix is not positive definite; it needs {rule}."
            )
        if "D11" in v:
            matrix = _matrix(*(v[key] for key in _RIGIDITIES))
        else:
            along, across = v["E1"] / margin, v["E2"] / margin
            matrix = _matrix(along, across, v["nu12"] * across, v["G12"]) * v["thickness"] ** 3 / 12
        return turned(matrix, np.radians(v["angle"]))


class Zone:
    """A region with its own section. Where zones overlap, the later one holds.

    Args:
        over: The region.
        section: Its section; by default the plate's.
        name: The zone's name in messages.
        **changes: Values that replace those of the section, such as ``thickness=0.3``.
    """

    def __init__(
        self, over: Any, section: Section | None = None, *, name: str | None = None, **changes: Any
    ) -> None:
        if name is not None:
            check_name(name, "Zone: name")
        if section is not None:
            check_type(section, Section, "Zone: section")
        elif not changes:
            raise InputError("Zone: give a section, or values such as thickness= to change.")
        self.over, self.section, self.name, self.changes = over, section, name, changes

    def section_in(self, base: Section) -> Section:
        """The zone's section, in a plate whose own section is ``base``."""
        section: Any = self.section or base
        known = [field.name for field in fields(section)]
        for key in self.changes:
            if key not in known:
                raise InputError(
                    f"{type(section).__name__} has no value {key!r}; it has {', '.join(known)}."
                )
        return replace(section, **self.changes)

    def __repr__(self) -> str:
        return f"Zone(over={self.over!r}, section={self.section!r}, **{self.changes!r})"
