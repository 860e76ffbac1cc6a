"""The discrete solutions in a saved solution: JSON, and arrays with a row a cell. Collective."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.method import DiscreteSolution, Loading, Problem
from hhj_dolfinx.method.contact import Contact
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.results import Family, LoadCases
from hhj_dolfinx.results.separate import Alone, SeparateCases, loading_of

_DOFS = {"deflection_dofs": "whole_dofs"} | {
    k: k for k in ("slope_dofs", "moment_dofs", "floating_dofs")
}


def _slots(problem: Problem) -> Iterator[tuple[str, dict[int, Array]]]:
    """For each term with elastic parts: its kind, and the numbers of their items in their cells.

    An elastic part goes by its place in ``problem.elastic``.
    """
    for term in problem.terms:
        if parts := [*term.supports, *term.members]:
            cells = np.concatenate([part.cells for part in parts])
            order = np.argsort(cells, kind="stable")
            slots = np.empty(len(cells), dtype=int)
            slots[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
            of_parts = np.split(slots, np.cumsum([len(part.cells) for part in parts])[:-1])
            yield (
                term.kind.name,
                dict(zip(map(problem.elastic.index, parts), of_parts, strict=True)),
            )


def describe(family: Family, arrays: dict[str, Array]) -> dict[str, Any]:
    """The header's entries on the solutions. Their dofs are added to ``arrays``."""
    problem, header = family.problem, {}
    solutions: Sequence[DiscreteSolution] = [*family.solutions.values()]
    if separate := isinstance(family, SeparateCases):
        solutions = [own.discrete(name) for name, own in family.standing.items()]
        header = {"standing": [*family.standing], "fallen": [*family.fallen.items()]}
    for name, key in _DOFS.items():
        rows = max(len(getattr(x, key)) for x in solutions)
        arrays[name] = np.array(
            [np.pad(getattr(x, key), ((0, rows - len(getattr(x, key))), (0, 0))) for x in solutions]
        )
    if arrays["floating_dofs"].shape[1]:
        arrays["bending_dofs"] = np.array([x.deflection_dofs for x in solutions])
    for kind, slots in _slots(problem):
        width = int(parallel.largest(problem.grid.comm, np.concatenate([*slots.values()]) + 1.0))
        points = len(problem.elastic[next(iter(slots))].stiffness)
        values, touching = np.zeros((2, len(solutions), width, points, problem.grid.size))
        for i, slot in slots.items():
            own, at = (
                [(x, x.problem.elastic[i]) for x in solutions],
                (slice(None), slot, slice(None), problem.elastic[i].cells),
            )
            values[at] = np.transpose([x.compressions[support] for x, support in own], (2, 0, 1))
            touching[at] = np.transpose([support.stiffness > 0 for _, support in own], (2, 0, 1))
        arrays[f"compressions/{kind}"] = values
        arrays |= {f"touching/{kind}": touching > 0} if separate else {}
    held = np.array([x.problem.held[: problem.split] for x in solutions])
    arrays["reactions"] = np.zeros(held.shape)
    arrays["reactions"][held] = np.concatenate([x.nodal_reactions for x in solutions])
    if separate:
        nowhere = np.zeros(held.shape[1:], dtype=bool)
        arrays["lifted"] = np.array(
            [x.problem.contact.lifted if x.problem.contact else nowhere for x in solutions]
        )
    least, round_off = (
        [getattr(x, key) for x in solutions] for key in ("least_deflection", "round_off")
    )
    return header | {"least_deflections": least, "round_off": round_off, "remarks": family.remarks}


def _solution(
    problem: Problem, loading: Loading, header: dict[str, Any], arrays: dict[str, Array], i: int
) -> DiscreteSolution:
    empty = np.zeros((0, problem.grid.size))
    dofs: Any = {name: arrays[name][i] if name in arrays else empty for name in _DOFS}
    dofs["deflection_dofs"] = arrays.get("bending_dofs", arrays["deflection_dofs"])[i]
    compressions = {}
    for kind, slots in _slots(problem):
        for support, slot in ((problem.elastic[k], slot) for k, slot in slots.items()):
            if (name := f"compressions/{kind}") in arrays:
                compressions[support] = arrays[name][i, slot, :, support.cells].T
            else:  # the file is from before they were stored
                own = dofs[f"{support.unknown}_dofs"][:, support.cells].T[..., None]
                compressions[support] = support.motion(own)[..., 0].T - support.far_end(loading)
    least = (
        header["least_deflections"][i]
        if "least_deflections" in header
        else loading.thermal_deflection
    )
    dofs["nodal_reactions"] = arrays["reactions"][i][problem.held[: problem.split]]
    solution = DiscreteSolution(
        problem, loading, **dofs, compressions=compressions, least_deflection=least, round_off=0.0
    )
    # For a file without that figure, take the most that the solver accepts.
    left = 1e-6 * problem.stiffness_scale**0.5 * solution.typical_deflection
    return replace(solution, round_off=header["round_off"][i] if "round_off" in header else left)


def _touching(problem: Problem, arrays: dict[str, Array], i: int) -> dict[int, Array]:
    """`Contact.touching` of one solution."""
    touching = {}
    for kind, slots in _slots(problem):
        for k, slot in slots.items():
            part = problem.elastic[k]
            if (
                isinstance(part, ElasticSupport)
                and problem.snapshot.supports[part.index].item.unilateral
            ):
                touching[part.index] = arrays[f"touching/{kind}"][i, slot, :, part.cells].T
    return touching


def rebuild(problem: Problem, header: dict[str, Any], arrays: dict[str, Array]) -> Family:
    """The solutions that `describe` has described."""
    family: Family
    if "standing" in header:
        standing = {}
        for i, name in enumerate(header["standing"]):
            touching = _touching(problem, arrays, i)
            own = Problem(
                problem.snapshot, problem.r, contact=Contact(arrays["lifted"][i], touching)
            )
            standing[name] = Alone(_solution(own, loading_of(name, own), header, arrays, i))
        family = SeparateCases(problem, standing, dict(header["fallen"]))
    else:
        loadings = enumerate(problem.loadings.items())
        family = LoadCases(
            {case: _solution(problem, x, header, arrays, i) for i, (case, x) in loadings}
        )
    family.remarks = header.get("remarks", [])
    return family
