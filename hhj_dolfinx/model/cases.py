"""Load cases and their combinations."""

from collections.abc import Iterable, Mapping
from typing import Any

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model.loads import Load
from hhj_dolfinx.model.supports import Support
from hhj_dolfinx.model.values import DEFAULT_CASE, FINITE, check_name, check_type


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
