"""Shapes, meshes, and refinement that carries tags and curves."""

from hhj_dolfinx.meshing.domain import Domain
from hhj_dolfinx.meshing.refinement import Lineage
from hhj_dolfinx.meshing.shapes import Path, as_path, to_complex, to_points
from hhj_dolfinx.meshing.triangulation import Triangulation
