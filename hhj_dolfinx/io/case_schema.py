"""The keys and types of a case file, checked by pydantic. The model checks the values."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from hhj_dolfinx.errors import InputError

FORMAT = 1
MAX_ITEMS = 5000
_SPELLINGS = {
    "centre": "center",
    "simply_supported": "simple",
    "selfweight": "self_weight",
    **{f"{name}s": name for name in ("support", "load", "zone")},
    "masses": "mass",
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


class Table(BaseModel):
    """A table whose keys may have any letter case."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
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


def _place(value: Any) -> Any:
    """A place with the keys of its circles folded."""
    if isinstance(value, list):
        return [_place(part) for part in value]
    return Circle.model_validate(value).given() if isinstance(value, dict) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


class Circle(Table):
    """A circle."""

    center: Annotated[list[float], Field(min_length=2, max_length=2)]
    radius: float


Place = Annotated[Any, BeforeValidator(_place)]
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
Word = Annotated[str, BeforeValidator(lambda word: fold(word) if isinstance(word, str) else word)]


class GeometryTable(Table):
    """[geometry]."""

    outline: Place = None
    holes: Place = ()
    mesh_size: float | None = None
    file: str | None = None
    layers: str | list[str] | None = None


class SectionTable(Table):
    """[section]."""

    E: float | None = None
    nu: float | None = None
    thickness: float | None = None
    density: float | None = None
    E1: float | None = None
    E2: float | None = None
    G12: float | None = None
    nu12: float | None = None
    D11: float | None = None
    D22: float | None = None
    D12: float | None = None
    D66: float | None = None
    angle: float | None = None


class ZoneTable(SectionTable):
    """[[zone]]."""

    over: Place
    name: str | None = None


class _Item(Table):
    name: str | None = None
    case: str | None = None


class _Settling(_Item):
    settlement: float = 0.0


class _Clamped(_Settling):
    type: Literal["clamped"]
    along: Place
    slope: float | Point = 0.0


class _Simple(_Settling):
    type: Literal["simple"]
    along: Place


class _Symmetry(_Item):
    type: Literal["symmetry"]
    along: Place


class _Spring(_Settling):
    type: Literal["spring"]
    along: Place
    stiffness: float = 0.0
    rotation: float = 0.0


class _Column(_Settling):
    type: Literal["column"]
    at: Any
    stiffness: float | None = None


class _Foundation(_Settling):
    type: Literal["foundation"]
    modulus: float
    over: Place = None


class _Pressure(_Item):
    type: Literal["pressure"]
    value: float
    over: Place = None


class _Weight(_Item):
    type: Literal["self_weight"]
    value: float | None = None
    over: Place = None


class _Thermal(_Item):
    type: Literal["thermal"]
    value: float
    alpha: float
    over: Place = None


class _Line(_Item):
    type: Literal["line", "moment"]
    value: float
    along: Place


class _Point(_Item):
    type: Literal["point"]
    value: float
    at: Any


class _AreaMass(Table):
    type: Literal["area_mass"]
    value: float
    over: Place = None
    name: str | None = None


class _PointMass(Table):
    type: Literal["point_mass"]
    value: float
    at: Any
    name: str | None = None


class MembraneTable(Table):
    """[membrane]."""

    Nx: float = 0.0
    Ny: float = 0.0
    Nxy: float = 0.0


def _by_type(*tables: type[Table]) -> BeforeValidator:
    """Validate a table as the one of several that its ``type`` names."""
    known = {name: t for t in tables for name in get_args(t.model_fields["type"].annotation)}

    def choose(data: Any) -> Any:
        if not isinstance(data, dict):
            raise PydanticCustomError("table", "it must be a table.")
        key = next((key for key in data if fold(key) == "type"), None)
        if key is None:
            for near in difflib.get_close_matches("type", data, 1):
                raise _unknown("key", near, ["type"])
            raise PydanticCustomError("type", "type is missing: {x}.", {"x": ", ".join(known)})
        name = fold(str(data[key]))
        if (name := f"{name}_mass" if f"{name}_mass" in known else name) not in known:
            raise _unknown("type", data[key], known)
        return known[name].model_validate({**data, key: name})

    return BeforeValidator(choose)


SupportTable = Annotated[Any, _by_type(_Clamped, _Simple, _Symmetry, _Spring, _Column, _Foundation)]
LoadTable = Annotated[Any, _by_type(_Pressure, _Weight, _Thermal, _Line, _Point)]
MassTable = Annotated[Any, _by_type(_AreaMass, _PointMass)]
_SEVERAL: Any = (BeforeValidator(_listed), Field(max_length=MAX_ITEMS, default_factory=list))


class SolverTable(Table):
    """[solver]."""

    degree: int = 3
    tolerance: float = 1e-3
    max_cells: int | None = None
    max_steps: int = 200
    theta: float = 0.6
    estimator: Word | None = None
    length: float | None = None
    method: Annotated[Word, Field(validate_default=False)] = "hhj"
    solver: Word | None = None


class CaseFile(Table):
    """The whole file."""

    format: int = FORMAT
    title: str = ""
    geometry: GeometryTable
    section: SectionTable
    zone: Annotated[list[ZoneTable], *_SEVERAL]
    support: Annotated[list[SupportTable], *_SEVERAL]
    load: Annotated[list[LoadTable], *_SEVERAL]
    mass: Annotated[list[MassTable], *_SEVERAL]
    membrane: MembraneTable = Field(default_factory=MembraneTable)
    combinations: Annotated[dict[str, dict[str, float]], Field(max_length=MAX_ITEMS)] = {}
    probes: Annotated[dict[str, Point], Field(max_length=MAX_ITEMS)] = {}
    cuts: Annotated[dict[str, Place], Field(max_length=MAX_ITEMS)] = {}
    solver: SolverTable = Field(default_factory=SolverTable)


def validate(data: dict[str, Any]) -> CaseFile:
    """Check parsed TOML, and name the place of each fault."""
    for key, value in data.items():
        if fold(key) == "format" and isinstance(value, int) and not 1 <= value <= FORMAT:
            raise InputError(f"The file has format {value}, but this version reads up to {FORMAT}.")
    try:
        return CaseFile.model_validate(data)
    except ValidationError as error:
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
