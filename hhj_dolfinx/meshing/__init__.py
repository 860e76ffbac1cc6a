"""Shapes, meshes, polynomials on meshes, and refinement that carries tags and curves."""
