"""The keys and types of a case file, checked by pydantic. The model checks the values."""
# mypy: disable-error-code="valid-type"

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field
from pydantic_core import PydanticCustomError

from hhj_dolfinx.backend.units import LENGTH, Dimension, Units
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.io import dimensions, quantities
from hhj_dolfinx.io.item_types import TYPES
from hhj_dolfinx.meshing.readers.files import naming
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.masses import Mass, Membrane
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.sections import Isotropic, Orthotropic
from hhj_dolfinx.model.supports import Support

FORMAT = 1
MAX_ITEMS = 5000
_SPELLINGS = {
    "centre": "center",
    "simply_supported": "simple",
    "selfweight": "self_weight",
    **{f"{name}s": name for name in ("support", "load", "zone", "beam", "hinge")},
    "masses": "mass",
    "envelope": "envelopes",
    "unit": "units",
}


def fold(word: str) -> str:
    """A key or a type without the differences that do not matter."""
    word = re.sub(r"[-\s]+", "_", unicodedata.normalize("NFKC", word).strip().lower())
    return _SPELLINGS.get(word, word)


def _unknown(noun: str, word: Any, known: Iterable[str]) -> PydanticCustomError:
    by_fold = {fold(name): name for name in known}
    close = difflib.get_close_matches(fold(str(word)), by_fold, 1)
    hint = (
        f"Did you mean {by_fold[close[0]]!r}?"
        if close
        else f"Known: {', '.join(by_fold.values())}."
    )
    return PydanticCustomError(
        "unknown", "{text}", {"text": f"unknown {noun} {word!r:.60}. {hint}"}
    )


class Table(pydantic.BaseModel):
    """A table whose keys may have any letter case."""

    model_config = pydantic.ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        names = {fold(name): name for name in cls.model_fields}
        out: dict[str, Any] = {}
        for key, value in data.items():
            if fold(key) not in names:
                raise _unknown("key", key, cls.model_fields)
            if (name := names[fold(key)]) in out:
                if not (
                    isinstance(value, list) and all(isinstance(v, dict) for v in value + out[name])
                ):
                    raise PydanticCustomError("twice", "{key} is given twice.", {"key": name})
                value = out[name] + value  # [[Load]] after [[load]]
            out[name] = value
        return out

    def given(self, *others: str) -> dict[str, Any]:
        """The keys that the file states, but ``others``."""
        return {key: value for key, value in self if key in self.model_fields_set - set(others)}


def _reading(read: Callable[..., Any], *more: Any) -> BeforeValidator:
    """A validator of a function that raises InputError."""

    def check(given: Any) -> Any:
        try:
            return read(given, *more)
        except InputError as error:
            raise PydanticCustomError("unknown", "{text}", {"text": str(error)}) from None

    return BeforeValidator(check)


def _place(value: Any) -> Any:
    """A place with the keys of its circles folded, and its coordinates converted."""
    if isinstance(value, list):
        return [quantities.point(_place(part)) for part in value]
    return Circle.model_validate(value).given() if isinstance(value, dict) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


_SEVERAL: Any = (BeforeValidator(_listed), Field(max_length=MAX_ITEMS, default_factory=list))
Length = Annotated[float, _reading(quantities.quantity, LENGTH)]
Point = Annotated[list[Length], Field(min_length=2, max_length=2)]
Positive = Annotated[Length, Field(gt=0)]


class Circle(Table):
    """A circle."""

    center: Point
    radius: Length


Place = Annotated[Any, _reading(_place)]
Word = Annotated[str, BeforeValidator(lambda word: fold(word) if isinstance(word, str) else word)]


class GeometryTable(Table):
    """[geometry]."""

    outline: Place = None
    holes: Place = ()
    mesh_size: Length | None = None
    snap: Length = 0.0
    file: str | None = None
    layers: str | list[str] | None = None
    tags: str | list[str] | None = None
    file_unit: str | None = None


class UnitsTable(Table):
    """[units]."""

    force: str
    length: str


def _number(given: Any, dimension: Dimension) -> float:
    return _NUMBER.validate_python(quantities.quantity(given, dimension))


def _value(given: Any, dimension: Dimension) -> Any:
    """A number, or a formula in x and y."""
    return (quantities.varying if isinstance(given, str) else _number)(given, dimension)


def _one_or_two(given: Any, read: Callable[[Any, Dimension], Any], dimension: Dimension) -> Any:
    if isinstance(given, list) and len(given) == 2:
        return [read(part, dimension) for part in given]
    return read(given, dimension)


_NUMBER = pydantic.TypeAdapter(float, config={"strict": True, "allow_inf_nan": False})
#: The types of the keys that are no quantities.
_KEYS: dict[str, Any] = {"along": Place, "over": Place, "name": str, "case": str, "tension": bool}
_KEYS["cases"] = dict[str, float]
_KEYS["at"] = Annotated[Any, _reading(lambda at: quantities.point(_place(at)))]


def _type_of(cls: Any, key: str) -> Any:
    if key in _KEYS:
        return _KEYS[key]
    read, dimension = _value if key in cls.ranges else _number, dimensions.of_key(cls, key)
    if key in ("slope", "rotation", "size", "moment"):
        return Annotated[Any, _reading(_one_or_two, read, dimension)]
    return Annotated[Any, _reading(read, dimension)]


def table_of(*classes: Any, optional: bool = False, **more: Any) -> Any:
    """The table whose keys are the fields of some classes of the model, and ``more``."""
    keys: dict[str, Any] = {
        field.name: (
            _type_of(cls, field.name),
            ... if field.default is MISSING and not optional else None,
        )
        for cls in classes
        for field in sorted(fields(cls), key=lambda field: bool(field.kw_only))
    }
    return pydantic.create_model(classes[0].__name__, __base__=Table, **more, **keys)


SectionTable = table_of(Isotropic, Orthotropic, optional=True)
ZoneTable = table_of(Isotropic, Orthotropic, optional=True, over=(Place, ...), name=(str, None))
MembraneTable = table_of(Membrane, second_order=(bool, False))
BeamTable, HingeTable = table_of(Beam), table_of(Hinge)
#: The table of each ``type`` of support, load and mass.
TABLES = {name: table_of(cls, type=(str, ...)) for name, cls in TYPES.items()}


def _by_type(base: type) -> Any:
    """A list of tables, each validated as the subclass of ``base`` that its ``type`` names."""
    known = {name: TABLES[name] for name, cls in TYPES.items() if issubclass(cls, base)}

    def choose(data: Any) -> Any:
        if not isinstance(data, dict):
            raise PydanticCustomError("table", "it must be a table.")
        key = next((key for key in data if fold(key) == "type"), None)
        if key is None:
            if near := difflib.get_close_matches("type", data, 1):
                raise _unknown("key", near[0], ["type"])
            raise PydanticCustomError("type", "type is missing: {x}.", {"x": ", ".join(known)})
        name = fold(str(data[key]))
        if (name := f"{name}_mass" if f"{name}_mass" in known else name) not in known:
            raise _unknown("type", data[key], known)
        return known[name].model_validate({**data, key: name})

    return Annotated[list[Annotated[Any, BeforeValidator(choose)]], *_SEVERAL]


_Supports, _Loads, _Masses = map(_by_type, (Support, Load, Mass))


class SolverTable(Table):
    """[solver]."""

    degree: int = 3
    tolerance: float = 1e-3
    max_cells: int | None = None
    max_steps: int = 200
    theta: float = 0.6
    estimator: Word | None = None
    length: Length | None = None
    method: Annotated[Word, Field(validate_default=False)] = "hhj"
    solver: Word | None = None


class ResultsTable(Table):
    """[results]."""

    radius: Positive | None = None
    punching: Positive | None = None


class _Head(Table):
    """What must be known before the rest is read."""

    units: UnitsTable | None = None


class CaseFile(Table):
    """The whole file."""

    format: int = FORMAT
    title: str = ""
    units: UnitsTable | None = None
    geometry: GeometryTable
    section: SectionTable
    zone: Annotated[list[ZoneTable], *_SEVERAL]
    support: _Supports
    load: _Loads
    mass: _Masses
    beam: Annotated[list[BeamTable], *_SEVERAL]
    hinge: Annotated[list[HingeTable], *_SEVERAL]
    membrane: MembraneTable = Field(default_factory=MembraneTable)
    combinations: Annotated[dict[str, dict[str, float]], Field(max_length=MAX_ITEMS)] = {}
    envelopes: Annotated[dict[str, list[str]], Field(max_length=MAX_ITEMS)] = {}
    probes: Annotated[dict[str, Point], Field(max_length=MAX_ITEMS)] = {}
    cuts: Annotated[dict[str, Place], Field(max_length=MAX_ITEMS)] = {}
    results: ResultsTable = Field(default_factory=ResultsTable)
    solver: SolverTable = Field(default_factory=SolverTable)


def validate(data: dict[str, Any]) -> CaseFile:
    """Check parsed TOML, and name the place of each fault."""
    for key, value in data.items():
        if fold(key) == "format" and isinstance(value, int) and not 1 <= value <= FORMAT:
            raise InputError(f"The file has format {value}, but this version reads up to {FORMAT}.")
    try:
        stated = {key: value for key, value in data.items() if fold(key) == "units"}
        table = _Head.model_validate(stated).units
        with naming("[units]"):
            units = Units.of(table.given() if table else None)
        with quantities.converting_to(units):
            return CaseFile.model_validate(data)
    except pydantic.ValidationError as error:
        faults = list(dict.fromkeys(map(_describe, error.errors())))
        raise InputError("\n  ".join(faults[:10])) from None


def _describe(fault: Any) -> str:
    steps = [step for step in fault["loc"] if step not in ("float", "str") and "[" not in str(step)]
    if fault["type"] == "missing":
        text = f"{steps.pop()} is missing."
    elif fault["type"] in ("unknown", "twice", "table", "type"):
        text = fault["msg"]
    else:
        wanted = re.sub(r"dictionary.*", "table", fault["msg"].replace("Input should", "it must"))
        wanted = wanted.replace("a valid integer", "a whole number").replace("a valid ", "a ")
        text = f"{wanted}, not {fault['input']!r:.60}."
    if not steps:
        return f"At the top of the file: {text}"
    if len(steps) > 1 and isinstance(steps[1], int):
        head, steps = f"[[{steps[0]}]] number {steps[1] + 1}", steps[2:]
    else:
        head, steps = steps[0] if steps[0] in ("title", "format") else f"[{steps[0]}]", steps[1:]
    rest = (f"entry {step + 1}" if isinstance(step, int) else step for step in steps)
    return f"{', '.join([head, *rest])}: {text}"
