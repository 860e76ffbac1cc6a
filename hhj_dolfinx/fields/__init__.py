"""Points in cells, and the polynomials and formulas that are evaluated there."""

from hhj_dolfinx.fields.formula import Formula
from hhj_dolfinx.fields.piecewise import Piecewise, contract
from hhj_dolfinx.fields.sites import SideSites, Sites
