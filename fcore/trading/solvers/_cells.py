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


@dataclass(frozen=True, eq=False)
class Partition:
    """The points that the cells were made from, sorted by cell."""

    layout: Cells
    order: Array  # which sorts the points
    starts: Array  # of each cell, among the sorted points
    cells: Array
    basis: Array

    def sums(self, target: Array) -> Array:
        """For each cell, the sums of its basis times a target that is given for each point."""
        return self._by_cell(self.basis * target[self.order])

    def coefficients(self, sums: Array) -> Array:
        """The least-squares fits by cell, basis and target, given `sums` for each target."""
        sizes = np.diff(self.starts)[:, None, None]
        gram = np.stack([self._by_cell(self.basis * row) for row in self.basis], axis=-1)
        # The small ridge only matters where a cell has too few points to fix its slopes.
        ridge = np.diag([0, 1e-9, 1e-9, 1e-9]) * sizes + np.eye(4) * (sizes == 0)
        return np.linalg.inv(gram + ridge) @ sums

    def _by_cell(self, rows: Array) -> Array:
        filled, sums = np.diff(self.starts) > 0, np.zeros((self.starts.size - 1, len(rows)))
        sums[filled] = np.add.reduceat(rows, self.starts[:-1][filled], axis=1).T
        return sums


def partition(states: Array, slices: int) -> Partition:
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
    starts = np.append(0, np.cumsum(sizes))
    return Partition(layout, order, starts, cells, layout.basis(ordered, cells))
