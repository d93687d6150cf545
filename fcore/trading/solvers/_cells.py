"""Local linear regression on adaptive cells (Bouchard and Warin, 2012), laid out as in StOpt.

Each coordinate is cut into slices with equally many points, and the cells are their products. A
cell with no point, as when many have V = 0, borrows the fit of the nearest cell that has one.
"""

from dataclasses import dataclass

import numpy as np

from ..._core import Array, kernel


@kernel
def _find(edges: Array, states: Array, out: Array) -> None:
    for n in range(out.size):
        cell = 0
        for axis in range(edges.shape[0]):
            cell *= edges.shape[1] + 1
            for k in range(edges.shape[1]):
                cell += states[axis, n] > edges[axis, k]
        out[n] = cell


@dataclass(frozen=True, eq=False)
class Cells:
    """``states`` have a row for each coordinate and a column for each point."""

    edges: Array
    nearest: Array
    centres: Array
    scales: Array

    def find(self, states: Array) -> Array:
        cells = np.empty(states.shape[1], dtype=np.int64)
        _find(self.edges, states, cells)
        return self.nearest[cells]

    def basis(self, states: Array, cells: Array) -> Array:
        """Four rows: 1, then the coordinates, standardised within their cell, then zeros."""
        basis = np.zeros((4, cells.size))
        basis[0] = 1
        for axis, x in enumerate(states):
            basis[axis + 1] = (x - self.centres[axis][cells]) * self.scales[axis][cells]
        return basis


def partition(states: Array, slices: int) -> tuple[Cells, Array, Array]:
    """The cells, the order that sorts the points by cell, and where each cell starts in it."""
    from scipy.ndimage import distance_transform_edt

    shape, n = (slices,) * len(states), states.shape[1]
    last_of_slice = np.minimum(np.arange(1, slices) * max(n // slices, 1), n) - 1
    edges, cells = np.take(np.sort(states), last_of_slice, axis=1), np.empty(n, dtype=np.int64)
    _find(edges, states, cells)
    order = np.argsort(cells.astype(np.uint16), kind="stable")  # a radix sort; 40^3 cells fit
    sizes = np.bincount(cells, minlength=slices ** len(states))
    nearest = distance_transform_edt(sizes.reshape(shape) == 0, return_indices=True)[1]
    cells, ordered = cells[order], np.take(states, order, axis=1)

    def means(rows: Array) -> Array:
        return np.array([np.bincount(cells, x, sizes.size) for x in rows]) / np.maximum(sizes, 1)

    centres = means(ordered)
    spreads = np.sqrt(means((ordered - centres[:, cells]) ** 2))
    varies = spreads > 1e-9 * np.abs(centres) + 1e-150  # a constant coordinate gets no slope
    scales = varies / np.where(varies, spreads, 1)
    layout = Cells(edges, np.ravel_multi_index(nearest, shape).ravel(), centres, scales)
    return layout, order, np.append(0, np.cumsum(sizes))


def projectors(basis: Array, starts: Array) -> Array:
    """For each cell, the matrix that turns the sums of basis times target into coefficients."""
    sizes, gram = np.diff(starts), np.zeros((starts.size - 1, 4, 4))
    for i in range(4):
        for j in range(i + 1):
            gram[sizes > 0, i, j] = gram[sizes > 0, j, i] = np.add.reduceat(
                basis[i] * basis[j], starts[:-1][sizes > 0]
            )
    # The small ridge only matters where a cell has too few points to fix its slopes.
    gram += (
        np.diag([0, 1e-9, 1e-9, 1e-9]) * sizes[:, None, None]
        + np.eye(4) * (sizes == 0)[:, None, None]
    )
    return np.linalg.inv(gram)
