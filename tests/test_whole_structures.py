"""A few seeds of `structures`. `structure_checks` runs hundreds of them by hand."""

from itertools import combinations

import pytest
from structure_checks import check, solved
from structures import drawn

#: A structure has only one of these.
COLUMNS = {
    "point columns",
    "elastic columns",
    "rigid wide columns",
    "wide columns",
    "round columns",
}
#: Traits that only say where a kind of structure has a wall, a column or a beam.
PLACES = {"bearing lines", "inner post", "inner wall", "piles"}
#: The product refuses these by name. A round column is drawn with a height, so it resists turning.
REFUSED = [{"lift-off", "membrane"}, {"lift-off", "round columns"}]


def test_every_pair_of_features_meets_within_200_seeds():
    structures = [set(drawn(seed).traits) - PLACES for seed in range(1, 201)]
    pairs = [set(pair) for pair in combinations(set().union(*structures), 2)]
    missing = [
        pair for pair in pairs if not any(pair <= x for x in [*structures, COLUMNS, *REFUSED])
    ]
    assert len(pairs) > 500
    assert not missing


@pytest.mark.slow
def test_heat_at_the_end_of_a_wall_balances():
    solution = solved(drawn(76), 1e-3).solution["heat"]
    assert solution.equilibrium.total_reaction == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [22, 25, 31, 52], ids=lambda seed: drawn(seed).kind)
def test_a_whole_structure_converges_and_passes_its_checks(seed, folder):
    assert check(drawn(seed), folder).estimate.relative_error <= 1e-3
