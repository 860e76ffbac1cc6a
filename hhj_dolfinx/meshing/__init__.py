"""Shapes, meshes, and refinement that carries tags and curves."""
