"""Factorise a problem once, and solve it for loadings or for its eigenvalues."""
