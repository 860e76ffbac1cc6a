"""The dimension of each key of a case file, and of each result."""

from hhj_dolfinx.backend.units import FORCE, LENGTH, Dimension, Units, length_ratio

PURE = Dimension("a pure number")
AREA = Dimension("an area", 0, 2)
MOMENT = Dimension("a moment", 1, 1)
PER_LENGTH = Dimension("a force per length", 1, -1)
PRESSURE = Dimension("a force per area", 1, -2)
MASS = Dimension("a mass", 1, -1, 2)
ACCELERATION = Dimension("an acceleration", 0, 1, -2)
MOMENT_PER_LENGTH = Dimension("a moment per length", 1)

#: The forces in a beam.
IN_BEAMS = {"moment": MOMENT, "shear": FORCE, "torque": MOMENT, "stress": PRESSURE}

_KEYS = {
    "angle": Dimension("an angle", degree=1),
    "density": Dimension("a mass per volume", 1, -4, 2),
    "modulus": Dimension("a force per volume", 1, -3),
    "alpha": Dimension("a strain per degree", kelvin=-1),
    "mass": Dimension("a mass per length", 1, -2, 2),
    "area": AREA,
    **dict.fromkeys(("nu", "nu12", "slope"), PURE),
    **dict.fromkeys(("E", "E1", "E2", "G12"), PRESSURE),
    **dict.fromkeys(("D11", "D22", "D12", "D66"), MOMENT),
    **dict.fromkeys(("Nx", "Ny", "Nxy"), PER_LENGTH),
    **dict.fromkeys(("EI", "GJ"), Dimension("a force times an area", 1, 2)),
    **dict.fromkeys(
        ("thickness", "settlement", "size", "diameter", "height", "width", "depth"), LENGTH
    ),
}
#: The keys whose dimension depends on their class.
_OWN = {
    ("Spring", "stiffness"): PRESSURE,
    ("Spring", "rotation"): MOMENT_PER_LENGTH,
    ("Column", "stiffness"): PER_LENGTH,
    ("Column", "rotation"): MOMENT,
    ("Pressure", "value"): PRESSURE,
    ("SelfWeight", "value"): ACCELERATION,
    ("ThermalGradient", "value"): Dimension("a difference of temperature", kelvin=1),
    ("LineLoad", "value"): PER_LENGTH,
    ("EdgeMoment", "value"): MOMENT_PER_LENGTH,
    ("PointLoad", "value"): FORCE,
    ("AreaMass", "value"): Dimension("a mass per area", 1, -3, 2),
    ("PointLoad", "moment"): MOMENT,
    ("LineMass", "value"): _KEYS["mass"],
    ("LoadMass", "cases"): PURE,
    ("LoadMass", "gravity"): ACCELERATION,
    ("PointMass", "value"): MASS,
}


def of_key(cls: type, key: str) -> Dimension | None:
    """The dimension of an argument of a class of the model, if it has a known one."""
    key = key.removesuffix("_x").removesuffix("_y")
    return _OWN.get((cls.__name__, key), _KEYS.get(key))


def of_field(name: str) -> Dimension:
    """The dimension of one of the `FIELDS`, or of one across a cut."""
    kinds = {"w": LENGTH, "slope": PURE, "M": MOMENT_PER_LENGTH, "Q": PER_LENGTH}
    return next((kind for start, kind in kinds.items() if name.startswith(start)), PRESSURE)


def of_deflections(units: Units | None) -> tuple[str, float]:
    """The unit in which a report shows deflections, and how many of it make a unit of length."""
    if units is None:
        return "", 1.0
    inches = length_ratio(units.length, "inch")
    return ("in", inches) if inches.is_integer() else ("mm", length_ratio(units.length, "mm"))


def titled(title: str, units: Units | None, dimension: Dimension | None) -> str:
    """A title with its unit, if there is one."""
    return f"{title} [{unit}]" if (unit := label(units, dimension)) else title


def label(units: Units | None, dimension: Dimension | None) -> str:
    """The unit of a dimension as engineers write it; nothing if there are no units."""
    if units is None or dimension is None:
        return ""
    if dimension is MOMENT_PER_LENGTH:
        return f"{units.label(MOMENT)}/{units.length}"
    if dimension.second == 2:
        for mass in (x for x in ("kg", "t") if units.convert(1, x, MASS) == 1):
            return units.label(Dimension("", 1, dimension.length + 1)).replace(units.force, mass, 1)
    return units.label(dimension)
