"""Points in cells, and the polynomials and formulas that are evaluated there."""
