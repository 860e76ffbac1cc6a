"""Fill the plan from a plate, a solution or some modes. All functions are collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.adaptivity.modal import Eigenpairs, Modes
from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.backend.units import Units
from hhj_dolfinx.fields import Piecewise, SideSites, Sites
from hhj_dolfinx.io import dimensions
from hhj_dolfinx.io.report.diagrams import add_beam_diagrams, add_cut_diagrams
from hhj_dolfinx.io.report.markup import number
from hhj_dolfinx.io.report.plan import Plan
from hhj_dolfinx.io.report.symbols import along, flat, model_symbols, symbol
from hhj_dolfinx.io.summary import field_names
from hhj_dolfinx.io.text import printable
from hhj_dolfinx.model import Layout, Placed, layout_of
from hhj_dolfinx.results import Combination, Solution, combination_of
from hhj_dolfinx.results.combination import BASIC
from hhj_dolfinx.results.cuts import Cut
from hhj_dolfinx.results.fields import FIELDS, SOIL_PRESSURE, WITH_SOIL
from hhj_dolfinx.results.punching import controls

_KINDS = (("w",), ("Mx", "My", "Mxy"), ("Qx", "Qy"))
_MODEL, _ALL = "Model and loads", "All load cases"


def _loaded(layout: Layout, name: str | None) -> list[str]:
    """The load cases that act in a case."""
    return [case for case, factor in layout.factors(name).items() if factor]


def _add_views(plan: Plan, names: Sequence[str], envelopes: Mapping[str, Sequence[str]]) -> None:
    for name, cases in envelopes.items():
        if len(cases) > 1:
            plan.add_view("Envelopes", f"Envelope {name}", cases)
    for name in sorted(names, key=lambda name: name not in plan.layout.combinations):
        plan.add_view(
            "Combinations" if name in plan.layout.combinations else "Load cases", name, [name]
        )


def model_plan(
    layout: Layout, probes: Mapping[str, Any], cuts: Mapping[str, Any], units: Units | None
) -> Plan:
    """A plate that is not solved."""
    plan = Plan(
        layout, model_symbols(layout, [*layout.loads, *layout.masses], probes, cuts, units), units
    )
    plan.offer("", _MODEL)
    for name in (names := [*layout.cases, *layout.combinations]):
        plan.add_case(name, [], _loaded(layout, name))
    plan.add_view("Plate", _ALL, layout.cases)
    _add_views(plan, names, {})
    return plan


def _numbers(bases: Sequence[Combination]) -> int:
    return len(bases) * bases[0].grid.global_size * 3 * reference.dimension(bases[0].problem.r + 1)


def _store(plan: Plan, bases: Sequence[Combination], kinds: Sequence[Sequence[str]]) -> None:
    plan.meta["bases"] = len(bases)
    for names in kinds:
        plan.store(
            {x: [getattr(b.fields(), BASIC[x][0])[BASIC[x][1]] for b in bases] for x in names}
        )


def _soil_pressure(case: Combination) -> Piecewise:
    rule = reference.cell_rule(2 * case.problem.r)
    values = case.soil_pressure(Sites(case.grid, rule.points))
    return Piecewise.project(case.grid, case.problem.r, rule, values)


def _pressing(case: Combination, i: int, support: Placed[Any], sites: Sites) -> Array:
    """How far the plate presses into the support of this index; negative where it has lifted."""
    with parallel.shared_failure(case.grid.comm):
        ground = case.discrete.loading.settlements.get(i, 0.0) * support.read("settlement", sites)
    return case.problem.down * (case.fields().u.at(sites) - ground)


def _add_contact(plan: Plan, bases: Mapping[Any, Combination]) -> None:
    """Hatch the soil, and mark the lines, that the plate has left."""
    grid, rule = plan.layout.grid, reference.cell_rule(6)
    lifting = [(i, x) for i, x in enumerate(plan.layout.supports) if x.item.unilateral]
    soil = []
    for name, case in bases.items() if lifting else ():
        values, sides = np.zeros((len(rule.points), grid.size)), np.zeros((3, grid.size), bool)
        for i, support in lifting:
            if support.dim == 2:
                sites = Sites(grid, rule.points, np.flatnonzero(support.place))
                values[:, support.place] = _pressing(case, i, support, sites)
            elif support.dim == 1:
                sites = SideSites.where(grid, np.array([0.5]), support.place)
                gap = -_pressing(case, i, support, sites)[0]
                sides[support.place] |= gap > 1e-5 * case.discrete.typical_deflection
        soil.append(Piecewise.project(grid, 3, rule, values))
        if parallel.count(grid.comm, sides):
            plan.meta["items"].append(
                along(grid, sides, "lifted wall") | {"lift": printable(name or _ALL)}
            )
    if any(support.dim == 2 for _, support in lifting):
        plan.store({"contact": soil})


def _add_column_forces(plan: Plan, bases: Sequence[Solution]) -> None:
    reactions = [list(base.reactions.values()) for base in bases]
    points = np.vstack([np.zeros((0, 2)), *(x.points for x in reactions[0])])
    if len(points):
        forces = [np.concatenate([x.point_forces for x in own]) for own in reactions]
        plan.meta["columns"] = {"points": flat(plan.layout.grid, points)} | plan.pack.scaled(forces)


def solution_plan(
    solution: Solution,
    results: Mapping[str, Any],
    probes: Mapping[str, Any],
    cuts: Mapping[str, Any],
    sampled: Mapping[str, Mapping[str, Cut]],
) -> Plan:
    """A solution's cases, or its own if it is one. ``results`` may hold keys of results.json."""
    family, units = combination_of(solution).family, Units.of(results.get("units"))
    layout, names = family.problem.snapshot, [solution.case] if solution.case else [*solution.cases]
    shares = {name: family.shares(name) for name in names}
    bases = {base: solution[base] for own in shares.values() for base in own}
    solved = {name: combination_of(base) for name, base in bases.items()}
    items = model_symbols(layout, layout.loads, probes, cuts, units)
    if distance := results.get("punching"):
        groups = controls(next(iter(solved.values())), distance).values()
        lines = [line for own in groups for control in own for line in control.perimeter.lines()]
        items += [symbol(layout.grid, "punching perimeter", lines)] * bool(lines)
    plan = Plan(layout, items, units, _numbers([*solved.values()]))
    _store(plan, [*solved.values()], _KINDS)
    if "von_mises" in (fields := field_names(solution)):
        plan.store_values(layout.sections, "thickness")
    if SOIL_PRESSURE in fields:
        plan.store({SOIL_PRESSURE: [*map(_soil_pressure, solved.values())]})
    for field in (field for field in fields if not field.startswith("slope")):
        plan.offer(field, WITH_SOIL[field].title, dimensions.of_field(field))
    plan.offer("", _MODEL)
    _add_contact(plan, solved)
    _add_column_forces(plan, [*bases.values()])
    add_beam_diagrams(plan, [*bases.values()], results)
    add_cut_diagrams(plan, [sampled[base] for base in bases if base in sampled])
    index = {base: i for i, base in enumerate(bases)}
    for name, own in shares.items():
        extremes = results.get("cases", {}).get(name, {}).get("extremes")
        plan.add_case(
            name, [(index[base], x) for base, x in own.items()], _loaded(layout, name), extremes
        )
    default = {"combinations": [name for name in names if name in layout.combinations]}
    envelopes = (
        {k: x["cases"] for k, x in results["envelopes"].items()}
        if "envelopes" in results
        else default
    )
    _add_views(plan, names, envelopes)
    return plan


def modal_plan(found: Eigenpairs, shapes: Sequence[Solution], units: Units | None) -> Plan:
    """Mode shapes, which have no units; for buckling, also the membrane forces."""
    layout, bases = layout_of(found.plate), [*map(combination_of, shapes)]
    masses = layout.masses if isinstance(found, Modes) else []
    plan = Plan(layout, model_symbols(layout, masses, {}, {}, units), units, _numbers(bases))
    _store(plan, bases, _KINDS[:2])
    for field in (*_KINDS[0], *_KINDS[1]):
        plan.offer(field, f"Shape: {FIELDS[field].title[0].lower()}{FIELDS[field].title[1:]}")
    if layout.membrane:
        plan.store_values(layout.membrane, "Nx", "Ny", "Nxy")
        for key in ("Nx", "Ny", "Nxy"):
            plan.offer(key, f"Given membrane force {key}", dimensions.PER_LENGTH)
    plan.offer("", "Model")
    word, values = (
        ("frequency", found.frequencies)
        if isinstance(found, Modes)
        else ("buckling factor", found.eigenvalues)
    )
    for i, value in enumerate(values):
        title = f"Mode {i + 1}: {word} {number(value, 5)}" + " Hz" * bool(
            units and word == "frequency"
        )
        plan.add_case(title, [(i, 1.0)], [x.item.case for x in masses])
        plan.add_view("Modes", title, [title])
    return plan
