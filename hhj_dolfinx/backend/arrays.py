"""Array types and small batched linear algebra."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import numpy.typing as npt

type Array = npt.NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
#: Runs of this many numbers stay in the processor's cache while they are added up.
_CACHED = 16_384


def is_number(value: Any) -> bool:
    """Whether a value is a plain real number."""
    return isinstance(value, Real) and not isinstance(value, bool)


def chunks(count: int, width: int) -> Iterator[slice]:
    """Split ``count`` items of ``width`` numbers each into runs that fit the processor's cache."""
    step = max(256, 500_000 // width)
    return (slice(i, min(i + step, count)) for i in range(0, count, step))


def sum_by(index: Array, values: Array, size: int) -> Array:
    """Sum ``values``, of shape ``(..., *index.shape)``, into bins ``(size, ...)``."""
    lead = values.shape[: values.ndim - index.ndim]
    out = np.empty((size, *lead))
    flat = index.ravel()
    for i in np.ndindex(lead):
        out[(slice(None), *i)] = np.bincount(flat, values[i].ravel(), size)
    return out


def fold_at(op: np.ufunc, out: Array, index: Array | tuple[Array, ...], values: Any) -> None:
    """Combine ``out[index]`` with ``values`` in place, once for each time that an index occurs.

    ``op.at`` alone reads past the end of 1-D values that should broadcast against a 2-D index.
    """
    parts = index if isinstance(index, tuple) else (index,)
    shape = np.broadcast_shapes(*(part.shape for part in parts)) + out.shape[len(parts) :]
    values = np.broadcast_to(values, shape)
    if out.ndim == 1:  # flat arrays take numpy's fast path
        index, values = parts[0].ravel(), values.ravel()
    op.at(out, index, values)


def add_rows(out: Array, index: Array, rows: Array) -> None:
    """Add ``rows`` ``(*index.shape, k)`` to those of ``out``; fast if the indices are close."""
    from scipy.sparse import csc_array

    if index.size:
        low, high = index.min(), index.max() + 1
        columns = np.arange(index.size + 1, dtype=index.dtype)
        spread = csc_array(
            (np.ones(index.size), index.ravel() - low, columns), (high - low, index.size)
        )
        out[low:high] += spread @ rows.reshape(index.size, -1)


def matches(first: Array, second: Array) -> tuple[Array, Array]:
    """All pairs of indices i and j with ``first[i] == second[j]``, in the order of i."""
    order = np.argsort(second, kind="stable")
    starts = np.searchsorted(second[order], first, side="left")
    counts = np.searchsorted(second[order], first, side="right") - starts
    i = np.repeat(np.arange(len(first)), counts)
    within = np.arange(len(i)) - (np.cumsum(counts) - counts)[i]
    return i, order[starts[i] + within]


def alike(columns: Array) -> tuple[Array, Array]:
    """Group the columns of a float array that agree to about 1e-14 in each entry.

    Returns:
        One column of each group, and the group of each column.
    """
    bits = (np.ascontiguousarray(columns + 0.0).view(np.uint64) + 32) >> 6
    keys = np.zeros(bits.shape[1], dtype=np.uint64)
    for row in bits:
        keys = (keys ^ (keys >> 29) ^ row) * np.uint64(0x9E3779B97F4A7C15)
    distinct, groups = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), dtype=int)
    examples[groups] = np.arange(len(groups))
    if not np.array_equal(bits[:, examples].take(groups, axis=1), bits):  # two keys have clashed
        return np.arange(len(groups)), np.arange(len(groups))
    return examples, groups


def weighted_sum(arrays: Any, factors: Array) -> Array:
    """The sum of ``factors[i] * arrays[i]``. One array with the factor 1 is not copied."""
    used = np.flatnonzero(factors)
    if not len(used):
        return np.zeros(arrays[0].shape)
    if len(used) == 1 and factors[used[0]] == 1:
        return arrays[used[0]]
    if np.size(arrays[used[0]]) <= _CACHED:
        return sum((factors[i] * arrays[i] for i in used[1:]), factors[used[0]] * arrays[used[0]])
    out = np.empty(arrays[used[0]].shape)
    flat = out.ravel()
    first, *others = (np.broadcast_to(arrays[i], out.shape).ravel() for i in used)
    for start in range(0, out.size, _CACHED):
        run = slice(start, start + _CACHED)
        part = np.multiply(factors[used[0]], first[run], out=flat[run])
        for i, other in zip(used[1:], others, strict=True):
            part += factors[i] * other[run]
    return out


def multiply(matrices: Array, vectors: Array) -> Array:
    """Products of matrices ``(3, 3, ...)`` and vectors ``(3, ...)``, which broadcast."""
    return np.einsum("ij...,j...->i...", matrices, vectors)


def cholesky(matrices: Array) -> tuple[Array, Array]:
    """Factorise symmetric matrices ``(m, m, batch)`` as L Lᵀ.

    Unlike ``numpy.linalg.cholesky``, one indefinite matrix does not fail the batch.

    Returns:
        The factors, and which matrices are positive definite.
    """
    lower = np.zeros(matrices.shape)
    definite = np.ones(matrices.shape[-1], dtype=bool)
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikb,kb->ib", lower[j:, :j], lower[j, :j])
        definite &= column[0] > 0
        lower[j:, j] = column * (definite / np.sqrt(np.where(definite, column[0], 1.0)))
        lower[j, j] += ~definite
    return lower, definite


def solve_lower(lower: Array, rhs: Array) -> Array:
    """Solve L x = b for factors ``(m, m, batch)`` and right-hand sides ``(m, k, batch)``."""
    x = np.empty(rhs.shape)
    for i in range(len(lower)):
        x[i] = (rhs[i] - np.einsum("jb,jkb->kb", lower[i, :i], x[:i])) / lower[i, i]
    return x


def solve_upper(lower: Array, rhs: Array) -> Array:
    """Solve Lᵀ x = b, with the shapes of `solve_lower`."""
    return solve_lower(lower[::-1, ::-1].swapaxes(0, 1), rhs[::-1])[::-1]


def invert_symmetric(m: Array) -> Array:
    """Invert symmetric matrices ``(3, 3, ...)`` by cofactors."""
    cofactors = np.empty(m.shape)
    for i, j in zip(*np.triu_indices(3), strict=True):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        cofactors[i, j] = cofactors[j, i] = m[a, c] * m[b, d] - m[a, d] * m[b, c]
    return cofactors / (m[0] * cofactors[0]).sum(axis=0)
