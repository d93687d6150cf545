"""Local linear regression on adaptive cells (Bouchard and Warin, 2012).

The first coordinate is cut into slices with equally many points, each slice is cut by the second,
and so on. Points that tie stay together, so an atom such as V = 0 gives fewer cells, never empty ones.
"""

from dataclasses import dataclass

import numpy as np

from ..models._inputs import Array
from ..models._threads import kernel


@kernel
def _find(edges: Array, states: Array, out: Array) -> None:
    slices = edges.shape[2] + 1
    for n in range(out.size):
        cell = 0
        for axis in range(states.shape[0]):
            passed = 0
            for k in range(slices - 1):
                passed += states[axis, n] >= edges[axis, cell, k]
            cell = cell * slices + passed
        out[n] = cell


@dataclass(frozen=True, eq=False)
class Cells:
    """``states`` have a row for each coordinate and a column for each point."""

    edges: Array
    centres: Array
    scales: Array

    def find(self, states: Array) -> Array:
        cells = np.empty(states.shape[1], dtype=np.int64)
        _find(self.edges, states, cells)
        return cells

    def basis(self, states: Array, cells: Array) -> Array:
        """Four rows: 1, then the coordinates, standardised within their cell, then zeros."""
        basis = np.zeros((4, cells.size))
        basis[0] = 1
        for axis, x in enumerate(states):
            basis[axis + 1] = (x - self.centres[axis][cells]) * self.scales[axis][cells]
        return basis


def partition(states: Array, slices: int) -> tuple[Cells, Array, Array]:
    """The cells, the order that sorts the points by cell, and where each cell starts in it."""
    dimensions, n = states.shape
    edges = np.full((dimensions, slices ** (dimensions - 1), slices - 1), np.inf)
    order, starts = np.arange(n), np.array([0, n])
    for axis in range(dimensions):
        finer = np.repeat(starts[1:], slices).reshape(-1, slices)
        for cell in np.flatnonzero(np.diff(starts)):
            members = order[starts[cell] : starts[cell + 1]]
            members[:] = members[np.argsort(states[axis][members])]
            x = states[axis][members]
            cuts = np.unique(np.searchsorted(x, x[np.arange(1, slices) * x.size // slices]))
            cuts = cuts[cuts > 0]
            edges[axis, cell, : cuts.size] = np.maximum(
                (x[cuts - 1] + x[cuts]) / 2, np.nextafter(x[cuts - 1], np.inf)
            )
            finer[cell, : cuts.size] = starts[cell] + cuts
        starts = np.append(0, finer)
    sizes = np.diff(starts)
    cells, ordered = np.repeat(np.arange(sizes.size), sizes), states[:, order]

    def means(rows: Array) -> Array:
        return np.array([np.bincount(cells, x, sizes.size) for x in rows]) / np.maximum(sizes, 1)

    centres = means(ordered)
    spreads = np.sqrt(means((ordered - centres[:, cells]) ** 2))
    varies = spreads > 1e-9 * np.abs(centres) + 1e-150  # a constant coordinate gets no slope
    return Cells(edges, centres, varies / np.where(varies, spreads, 1)), order, starts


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
