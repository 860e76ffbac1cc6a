"""Load cases and their combinations."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import DEFAULT_CASE, FINITE, check_choice, check_name, check_type


def case_names(supports: Iterable[Support], loads: Iterable[Load]) -> tuple[str, ...]:
    """The load cases, in the order in which the loads and the moving supports name them."""
    names = [load.case for load in loads] + [s.case for s in supports if s.moves]
    return tuple(dict.fromkeys(names)) or (DEFAULT_CASE,)


def checked_combinations(stated: Any, cases: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """A copy of the user's combinations, or an InputError."""
    check_type(stated, Mapping, "combinations")
    combinations = {}
    for name, factors in stated.items():
        check_name(name, "The name of a combination")
        label = f"Combination {name!r}"
        if name in cases:
            raise InputError(f"{label} has the name of a load case.")
        if not isinstance(factors, Mapping) or not factors:
            raise InputError(f"{label} must give a factor for each of its load cases.")
        for case in factors:
            if case not in cases:
                known = ", ".join(map(repr, cases))
                raise InputError(f"{label}: unknown load case {case!r}. Known: {known}.")
        combinations[name] = {
            case: FINITE.check(factor, f"{label}: the factor on {case!r}")
            for case, factor in factors.items()
        }
    return combinations


def checked_envelopes(stated: Any, known: Sequence[str]) -> dict[str, list[str]]:
    """A copy of some envelopes over the ``known`` cases and combinations, or an InputError."""
    check_type(stated, Mapping, "envelopes")
    for name, cases in stated.items():
        check_name(name, "The name of an envelope")
        if not isinstance(cases, list | tuple) or not cases:
            raise InputError(f"Envelope {name!r} must list its load cases or combinations.")
        for case in cases:
            check_choice(case, known, f"load case or combination in the envelope {name!r}:")
    return {name: list(dict.fromkeys(cases)) for name, cases in stated.items()}
