"""The tables of a static run, from the content of results.json. Nothing is collective."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hhj_dolfinx.backend.units import FORCE, LENGTH, Dimension, Units
from hhj_dolfinx.io import dimensions
from hhj_dolfinx.io.dimensions import MOMENT, MOMENT_PER_LENGTH, PER_LENGTH, PRESSURE, of_field
from hhj_dolfinx.io.report.markup import Html, join, number, place, small, table, tag, typeset
from hhj_dolfinx.io.text import error_percent, governing_place, leading, limited, standing
from hhj_dolfinx.results.beams import FIELDS as BEAM_FORCES
from hhj_dolfinx.results.digits import with_error
from hhj_dolfinx.results.fields import WITH_SOIL

type Numbers = Mapping[str, Any]

_TITLES = {name: field.title for name, field in WITH_SOIL.items()}
_TITLES["beam_stress"] = "Bending stress in the beams"
_PROBED = ("Mx", "My", "Mxy", "Qx", "Qy")
_CORNERS = 12
#: No value is shown to more digits. results.json has the rest.
_DIGITS = 6
_PUNCHING = {
    "force": ("Force", FORCE),
    "length": ("Perimeter", LENGTH),
    "mean": ("Mean", PER_LENGTH),
    "peak": ("Peak", PER_LENGTH),
}
_PERIMETER = (
    "The perimeter is the effective one of EN 1992-1-1, 6.4.2, as the plan shows it. The mean is "
    "the whole force over that length, with no factor for moments. The peak is the slab's largest "
    "shear force on it, and at least the mean."
)
_SHARED = "* These meet at a singular point: their sum is right, but not its split."
_THROUGH = (
    "† It runs through a singular point. Its shear is reliable only if the cut parts the plate in "
    "two; a force that stands on it then counts half on each side."
)


def _marked(text: Any, mark: str, singular: bool) -> Any:
    return join([text, tag("span", f" {mark}", class_="singular")]) if singular else text


def _section(title: str, header: Sequence[Any], rows: Sequence[Any], *notes: str) -> Html:
    """A table under its title; nothing if it has no rows."""
    return join([tag("h3", title), table(header, rows), *map(small, notes)] if rows else [])


def _column_names(columns: Mapping[str, Sequence[Any]]) -> Iterator[tuple[str, Any]]:
    for name, own in columns.items():
        yield from ((f"{name} {i}" if len(own) > 1 else name, x) for i, x in enumerate(own, 1))


class Tables:
    """The tables of some results, for a plate of this size."""

    def __init__(self, results: Numbers, size: float) -> None:
        self._results, self._size, self._units = results, size, Units.of(results.get("units"))
        self._w_unit, self._w_factor = dimensions.of_deflections(self._units)

    def _head(self, title: str, dimension: Dimension) -> str:
        return dimensions.titled(title, self._units, dimension)

    def _field(self, name: str) -> str:
        return self._named(_TITLES[name], name)

    def _named(self, title: str, field: str) -> str:
        """A title with the unit in which a field is shown."""
        if field == "w" and self._w_unit:
            return f"{title} [{self._w_unit}]"
        return self._head(title, of_field(field))

    def _factor(self, field: str) -> float:
        """From a field's values in results.json to those that are shown."""
        return self._w_factor if field == "w" else 1.0

    def _at(self, point: Sequence[float]) -> str:
        return place(point, self._size)

    def _peak(self, found: Numbers, beside: float = 0.0, factor: float = 1.0) -> list[Any]:
        """The peak outside the discs, marked if the field has no bound inside; and its place."""
        value, at = found["regular"]["value"], found["regular"]["at"]
        return [
            _marked(number(factor * value, 4, factor * beside), "†", found["singular"]),
            self._at(at),
        ]

    def governing(self, name: str) -> Html:
        """The values to design for, in one envelope."""
        rows = []
        for field, x in leading(self._results, name).items():
            text, kind = number(self._factor(field) * x["value"]), ""
            if bounded := limited(x.get("limits"), "", _DIGITS, self._factor(field)):
                text, kind = typeset(bounded), standing(self._results["cases"][x["case"]])
            elif math.isfinite(x.get("error", math.inf)) and x["value"]:
                text, kind = typeset(with_error(x["value"], x["error"], _DIGITS)), "estimated"
            value = _marked(text, "†", x.get("singular", False))
            where = typeset(governing_place(x, self._size))
            rows.append([Html(join([self._field(field)])), value, kind, where, x["case"]])
        title = f"Envelope {name}" if name in self._results["envelopes"] else "Result"
        return table([title, "Value", "± is", self._head("At", LENGTH), "Case"], rows)

    def overview(self) -> Html:
        """A row for each case."""
        rows = []
        for name, case in self._results["cases"].items():
            deepest, extremes = case["max_deflection"], case["extremes"]
            peaks = (*self._peak(extremes["M1"]["max"]), *self._peak(extremes["M2"]["min"]))
            balance = (number(case["total_load"], 6), f"{case['imbalance']:.0e}")
            error = f"{error_percent(case)}, {standing(case)}"
            w = number(self._w_factor * deepest["value"])
            rows.append([name, w, self._at(deepest["at"]), *peaks, *balance, error])
        moments = (self._head(x, MOMENT_PER_LENGTH) for x in ("Sagging M1", "Hogging M2"))
        header = [
            "Case",
            self._named("Largest w", "w"),
            "at",
            *(x for m in moments for x in (m, "at")),
        ]
        return table([*header, self._head("Load", FORCE), "Imbalance", "Error"], rows)

    def _extremes(self, extremes: Numbers) -> Html:
        rows, named = [], False
        for field, ends in extremes.items():
            size, named = (
                max(abs(x["regular"]["value"]) for x in ends.values()),
                "case" in ends["min"],
            )
            factor = self._factor(field)
            cells = (
                [*self._peak(x, size, factor), *([x["case"]] if named else [])]
                for x in ends.values()
            )
            rows.append(
                [Html(join([self._field(field)])), *(cell for own in cells for cell in own)]
            )
        more = ["at", "in"] if named else ["at"]
        return _section("Extremes", ["Field", "Least", *more, "Greatest", *more], rows)

    def _beams(self, beams: Numbers) -> Html:
        rows, named = [], False
        for name, beam in beams.items():
            forces = {field: beam[field] for field in BEAM_FORCES}
            size = max(abs(x[end]) for x in forces.values() for end in ("min", "max"))
            stressed = "beam_stress" in self._results["leading"]
            for field, x in (beam if stressed else forces).items():
                row, named = [name, self._head(field, dimensions.IN_BEAMS[field])], "min_case" in x
                for end in ("min", "max"):
                    value = _marked(number(x[end], 4, size), "†", x.get(f"{end}_singular", False))
                    row += [value, self._at(x[f"{end}_at"])]
                    row += [x[f"{end}_case"]] if named else []
                rows.append(row)
        more = ["at", "in"] if named else ["at"]
        return _section("Beams", ["Beam", "Force", "Least", *more, "Greatest", *more], rows)

    def _moment_heads(self, moments: bool) -> list[str]:
        return [self._head(f"Moment along {axis}", MOMENT) for axis in "xy"] * moments

    def _punching(self, columns: Mapping[str, Sequence[Numbers]]) -> Html:
        """The punching shear of a case; or of an envelope, where each value is a span."""

        def largest(value: Any) -> float:
            return max(value["min"], value["max"], key=abs) if isinstance(value, dict) else value

        rows = [
            [name, self._at(x["at"]), *(number(largest(x["punching"][key])) for key in _PUNCHING)]
            for name, x in _column_names(columns)
            if "punching" in x
        ]
        heads = (self._head(*title) for title in _PUNCHING.values())
        return _section("Punching", ["Column", "at", *heads], rows, _PERIMETER)

    def _columns(self, case: Numbers, gross: float) -> Html:
        of_supports = {name: x["columns"] for name, x in case["supports"].items()}
        columns = list(_column_names(of_supports))
        moments = any(any(x["moments"]) for _, x in columns)
        rows = []
        for name, x in columns:
            rows.append([name, self._at(x["at"]), number(x["force"], 5, gross)])
            rows[-1] += [number(m, 4, gross * self._size) for m in x["moments"]] * moments
        heads = ["Column", "at", self._head("Force", FORCE), *self._moment_heads(moments)]
        punching = self._punching(of_supports | case["loaded_areas"])
        return join([_section("Columns", heads, rows), punching])

    def reactions(self, case: Numbers) -> Html:
        """The supports' forces, the columns' and the corners'."""
        rows, gross, size = [], sum(map(abs, case["reactions"].values())), self._size
        for name, force in case["reactions"].items():
            support = case["supports"][name]
            spread = force - sum(column["force"] for column in support["columns"])
            mean = number(spread / support["length"], 4, gross / size) if support["length"] else ""
            limits = case.get("proof", {}).get("reactions", {}).get(name)
            rows.append(
                [
                    _marked(name, "*", support["singular"]),
                    typeset(limited(limits, number(force, 5, gross), _DIGITS)),
                    mean,
                ]
            )
            for end, peak in support.get("pressure", {}).items():
                text = f"\u2003{self._head(f'{end} pressure', PRESSURE)}, at {self._at(peak['at'])}"
                rows.append([text, number(peak["value"], 4, gross / size**2), ""])
            if support["contact"] < 1:
                rows.append(["\u2003in contact", f"{100 * support['contact']:.3g}\u202f%", ""])
        for title, key in (("Sum of reactions", "total_reaction"), ("Sum of loads", "total_load")):
            rows.append([tag("b", title), tag("b", number(case[key], _DIGITS, gross)), ""])
        header = [
            "Support",
            self._bounded(self._head("Force", FORCE), case),
            self._head("Mean per length", PER_LENGTH),
        ]
        shared = any(support["singular"] for support in case["supports"].values())
        corners = [
            [self._at(x["at"]), "singular" if x["singular"] else number(x["force"], 4, gross)]
            for x in sorted(case["corner_forces"], key=lambda x: -abs(x["force"]))[:_CORNERS]
        ]
        return join(
            [
                _section("Reactions", header, rows, *[_SHARED] * shared),
                self._columns(case, gross),
                _section(
                    "Corner forces, part of the reactions",
                    ["Corner", self._head("Force", FORCE)],
                    corners,
                ),
            ]
        )

    def _bounded(self, head: str, case: Numbers) -> str:
        return head + f" (± {standing(case)})" * ("proof" in case)

    def _probes(self, case: Numbers) -> Html:
        rows = []
        for name, at in case["probes"].items():
            limits = case.get("proof", {}).get("w", {}).get(name)
            w = limited(limits, number(self._w_factor * at["w"]), _DIGITS, self._w_factor)
            rows.append([name, typeset(w)])
            for key, error in at["errors"].items():
                rows[-1].append(
                    typeset(with_error(at[key], error, _DIGITS))
                    if math.isfinite(error)
                    else "singular"
                )
        heads = (f"{self._head(key, of_field(key))} (± estimated)" for key in _PROBED)
        return _section(
            "Probes", ["Probe", self._bounded(self._named("w", "w"), case), *heads], rows
        )

    def _cuts(self, case: Numbers) -> Html:
        rows, load = [], abs(case["total_load"])
        for name, x in case["cuts"].items():
            values = (
                number(value, 4, load) for value in (x["shear"], x["Mn"], x["Mn"] / x["length"])
            )
            rows.append([_marked(name, "†", x["singular"]), *values, number(x["length"])])
        kinds = {
            "Shear": FORCE,
            "Moment ∫ Mn": MOMENT,
            "Mean Mn": MOMENT_PER_LENGTH,
            "Length": LENGTH,
        }
        through = any(cut["singular"] for cut in case["cuts"].values())
        return _section(
            "Cuts", ["Cut", *(self._head(*x) for x in kinds.items())], rows, *[_THROUGH] * through
        )

    def case(self, case: Numbers) -> Html:
        """All tables of a case."""
        parts = (
            self.reactions(case),
            self._beams(case["beams"]),
            self._probes(case),
            self._cuts(case),
        )
        return join([*parts, self._extremes(case["extremes"])])

    def envelope(self, found: Numbers) -> Html:
        """All tables of an envelope."""
        gross = max(
            [0, *(abs(x[end]) for x in found["reactions"].values() for end in ("min", "max"))]
        )
        ends = ["Least", "in", "Greatest", "in"]

        def span(x: Numbers, beside: float = 0.0, factor: float = 1.0) -> list[str]:
            low, high = (number(factor * x[end], 5, beside) for end in ("min", "max"))
            return [low, x["min_case"], high, x["max_case"]]

        def between(x: Numbers) -> str:
            return " to ".join(number(x[end], 4, gross) for end in ("min", "max"))

        columns, rows = list(_column_names(found["columns"])), []
        moments = any(m["min"] or m["max"] for _, x in columns for m in x["moments"])
        for name, x in columns:
            rows.append(
                [
                    name,
                    self._at(x["at"]),
                    *span(x["force"], gross),
                    *[*map(between, x["moments"])] * moments,
                ]
            )
        forces = [self._head("Least force", FORCE), "in", self._head("Greatest force", FORCE), "in"]
        more = self._moment_heads(moments)
        cases = [self._results["cases"][name] for name in found["cases"]]
        reactions = [
            [_marked(name, "*", cases[0]["supports"][name]["singular"]), *span(x, gross)]
            for name, x in found["reactions"].items()
        ]
        shared = any(support["singular"] for support in cases[0]["supports"].values())
        probes = [
            [name, self._named(key, key)]
            + (
                span(x[key], factor=self._factor(key))
                if key == "w" or not any(case["probes"][name]["singular"] for case in cases)
                else ["singular"]
            )
            for name, x in found["probes"].items()
            for key in ("w", "Mx", "My", "Mxy")
        ]
        through = {name for case in cases for name, cut in case["cuts"].items() if cut["singular"]}
        cuts = [
            [_marked(name, "†", name in through), self._head(title, kind), *span(x[key], gross)]
            for name, x in found["cuts"].items()
            for key, title, kind in (("shear", "shear", FORCE), ("Mn", "moment", MOMENT))
        ]
        return join(
            [
                _section("Reactions", ["Support", *forces], reactions, *[_SHARED] * shared),
                _section("Columns", ["Column", "at", *forces, *more], rows),
                self._punching(found["columns"] | found["loaded_areas"]),
                self._beams(found["beams"]),
                _section("Probes", ["Probe", "Field", *ends], probes),
                _section("Cuts", ["Cut", "Force", *ends], cuts, *[_THROUGH] * bool(through)),
                self._extremes(found["extremes"]),
            ]
        )
