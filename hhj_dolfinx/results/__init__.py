"""A solution and what is read off it."""

from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.family import Family
from hhj_dolfinx.results.load_cases import LoadCases
from hhj_dolfinx.results.solution import Solution, combination_of
