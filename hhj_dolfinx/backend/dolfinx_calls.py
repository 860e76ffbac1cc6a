"""Every call into the parts of DOLFINx that change between versions (``cpp``, ``_cpp_object``)."""

import math
from functools import cache
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.backend.compiling import FORM_OPTIONS, compiler_needed, jit_options
from hhj_dolfinx.backend.reference import CORNERS, TRIANGLE


@compiler_needed()
def compile_form(form: ufl.Form) -> fem.Form:
    """``fem.form`` with this package's options. Collective."""
    return fem.form(form, form_compiler_options=dict(FORM_OPTIONS), jit_options=jit_options())


def geometry_element(order: int, variant: Any = basix.LagrangeVariant.gll_isaac) -> Any:
    """The UFL coordinate element of flat triangles of this order."""
    if order <= 2:  # all variants coincide, and one signature saves compiling
        return basix.ufl.element("Lagrange", "triangle", order, shape=(2,))
    variant = basix.LagrangeVariant(int(variant))
    return basix.ufl.element("Lagrange", "triangle", order, lagrange_variant=variant, shape=(2,))


def geometry_of(mesh: Mesh) -> tuple[Any, Array]:
    """A mesh's coordinate element, as `geometry_element` gives it, and its cells' nodes."""
    cmap = mesh.geometry.cmaps[0]
    return geometry_element(cmap.degree, cmap.variant), mesh.geometry.dofmaps[0]


def with_geometry(mesh: Mesh, element: Any, index_map: Any, nodes: Array, x: Array) -> Mesh:
    """A mesh with the topology of ``mesh`` and the coordinates ``x``, of shape ``(., 2)``."""
    geometry = dolfinx.mesh.create_geometry(
        index_map,
        np.ascontiguousarray(nodes),
        fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(x, dtype=np.float64),
        index_map.local_to_global(np.arange(len(x), dtype=np.int32)),
    )
    core = cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return Mesh(core, ufl.Mesh(element))


def raise_order(mesh: Mesh, element: Any) -> Mesh:
    """The same straight cells, described by a coordinate element of higher order."""
    cmap = fem.coordinate_element(element.basix_element)
    return Mesh(cpp.fem.interpolate_geometry(mesh._cpp_object, cmap._cpp_object), ufl.Mesh(element))


def same_topology(a: Any, b: Any) -> bool:
    """Whether two meshes or mesh tags share one topology."""
    return getattr(a.topology, "_cpp_object", a.topology) is getattr(
        b.topology, "_cpp_object", b.topology
    )


@cache
def _block_layout(size: int) -> tuple[Any, Any]:
    """A DG0 element, and the layout of one block of ``size`` numbers a cell."""
    element = basix.ufl.element("DG", "triangle", 0)
    core = fem.finiteelement(dolfinx.mesh.CellType.triangle, element, np.float64)._cpp_object
    return core, cpp.fem.ElementDofLayout(size, element.entity_dofs, element.entity_dofs, [], [])


class CellKernel:
    """The FFCx kernels of a form, run to give one tensor a cell.

    DOLFINx's vector assembler supplies the loop: it is handed each kernel as a linear form whose
    "element vector" is the whole cell tensor, with a dofmap that gives each cell its own block.
    Tensors are in the reference orientation; no dof transformation is applied. Compiling is
    collective, running is not.
    """

    @compiler_needed()
    def __init__(self, comm: MPI.Comm, form: ufl.Form) -> None:
        options = {**FORM_OPTIONS, "scalar_type": np.float64}
        self._form, self._module, _ = dolfinx.jit.ffcx_jit(comm, form, options, jit_options())
        self.shape = tuple(argument.ufl_element().dim for argument in form.arguments())
        self._kernels: dict[Any, int] = {}
        for kind in (fem.IntegralType.cell, fem.IntegralType.exterior_facet):
            first, last = (self._form.form_integral_offsets[kind.value + i] for i in (0, 1))
            if last > first:
                kernel = self._form.form_integrals[first].tabulate_tensor_float64
                self._kernels[kind] = int(self._module.ffi.cast("uintptr_t", kernel))

    def __call__(
        self, mesh: Mesh, cells: Array, values: Array | None = None, sides: Any = (0, 1, 2)
    ) -> Array:
        """Integrate over cells.

        Args:
            mesh: The mesh.
            cells: Distinct cells.
            values: The form's coefficient, a row a cell.
            sides: The sides of each cell that ``ds`` runs over.
        """
        cells = cells.astype(np.int32)
        out = np.zeros((len(cells), *self.shape))
        if len(cells) == 0:
            return out
        values = np.zeros((len(cells), 1)) if values is None else np.ascontiguousarray(values)
        integrals, coefficients = {}, {}
        for kind, kernel in self._kernels.items():
            entities, rows = cells, values
            if kind == fem.IntegralType.exterior_facet:
                each = np.tile(np.array(sides, dtype=np.int32), len(cells))
                entities = np.column_stack([cells.repeat(len(sides)), each]).ravel()
                rows = values.repeat(len(sides), axis=0)
            integrals[kind] = [(0, kernel, entities, np.zeros(0, dtype=np.int8))]
            coefficients[kind, 0] = rows

        blocks = np.zeros((cells.max() + 1, 1), dtype=np.int32)
        blocks[cells, 0] = np.arange(len(cells))
        size = math.prod(self.shape)
        element, layout = _block_layout(size)
        dofmap = cpp.fem.DofMap(
            layout, mesh.topology.index_map(2), size, cpp.graph.AdjacencyList_int32(blocks), size
        )
        space = cpp.fem.FunctionSpace_float64(mesh._cpp_object, element, dofmap)
        form = cpp.fem.Form_float64([space], integrals, [], [], False, [], mesh._cpp_object)
        cpp.fem.assemble_vector(out.reshape(-1), form, np.zeros(0), coefficients)
        return out


@cache
def scratch_mesh() -> Mesh:
    """One reference triangle on this rank alone, for expressions that need no real mesh."""
    return dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, np.array([[0, 1, 2]]), ufl.Mesh(geometry_element(1)), CORNERS
    )


class PointKernel:
    """A compiled UFL expression of a vector of inputs, run on many such vectors.

    Compiling is collective, running is not.

    Args:
        comm: The communicator.
        expression: An expression on `scratch_mesh`, whose one coefficient is `inputs`.
    """

    @compiler_needed()
    def __init__(self, comm: MPI.Comm, expression: Any) -> None:
        self._expression = fem.Expression(
            expression, CORNERS[:1], comm, dict(FORM_OPTIONS), jit_options(), np.float64
        )
        self.shape: tuple[int, ...] = expression.ufl_shape

    @staticmethod
    @cache
    def inputs(size: int) -> fem.Function:
        """The coefficient that stands for ``size`` inputs."""
        element = basix.ufl.element("DG", TRIANGLE, 0, shape=(size,))
        return fem.Function(fem.functionspace(scratch_mesh(), element))

    def __call__(self, rows: Array) -> Array:
        """Evaluate on each row of inputs; the result is ``(len(rows), *shape)``."""
        out = np.zeros((len(rows), 1, *self.shape))
        if len(rows):
            core = self._expression._cpp_object
            cpp.fem.tabulate_expression(
                out,
                core,
                cpp.fem.pack_constants(core),
                np.ascontiguousarray(rows, dtype=np.float64),
                scratch_mesh()._cpp_object,
                np.zeros(len(rows), dtype=np.int32),
            )
        return out[:, 0]
