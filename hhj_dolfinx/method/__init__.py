"""The weak form and its solvers."""

from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.spaces import Space
