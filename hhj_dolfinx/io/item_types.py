"""The names that files give to supports, loads and masses."""

from typing import Any

from hhj_dolfinx.model import loads, masses, supports

#: The class of each ``type``. The fields of a class are its keys in a file.
TYPES: dict[str, Any] = {
    "clamped": supports.Clamped,
    "simple": supports.SimplySupported,
    "symmetry": supports.Symmetry,
    "spring": supports.Spring,
    "column": supports.Column,
    "foundation": supports.Foundation,
    "pressure": loads.Pressure,
    "self_weight": loads.SelfWeight,
    "thermal": loads.ThermalGradient,
    "line": loads.LineLoad,
    "moment": loads.EdgeMoment,
    "point": loads.PointLoad,
    "area_mass": masses.AreaMass,
    "line_mass": masses.LineMass,
    "load_mass": masses.LoadMass,
    "point_mass": masses.PointMass,
}
