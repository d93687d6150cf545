"""Local linear regression on adaptive cells (Bouchard and Warin, 2012), laid out as in StOpt.

Each coordinate of the state is cut into slices with equally many points, and the cells are their
products. In each cell, a target is fitted by a plane:

    target = c0 + c1 price + c2 m + c3 V.

A cell with no point, as when many have V = 0, borrows the fit of the nearest cell that has one.

`partition` lays out the `Cells` for some days. A `Partition` then fits any number of targets, from
their sums against the basis. LSMC has a target for each position, and spends its time in two loops
over every day and every position: `sums_for_lines` and `least_fitted`. Those are at the end, and a
first reading can skip their kernels.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array, in_threads, inlined, kernel, vectorised

CAP = 300.0  # on an exponent: far past any position that could be chosen
_PIECE = 512  # days that stay in the processor's cache together


@kernel
def _find(edges: Array, states: Array, out: Array) -> None:
    """The number of each state's cell, whose digits are its slices."""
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

    edges: Array  # by coordinate, those between its slices
    nearest: Array  # for each cell, the nearest that has a point
    centres: Array  # by coordinate and cell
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
        filled = np.diff(self.starts) > 0
        sums = np.zeros((filled.size, len(rows)))
        sums[filled] = np.add.reduceat(rows, self.starts[:-1][filled], axis=1).T
        return sums


def partition(states: Array, slices: int) -> Partition:
    """Cells for these states, with so many slices along each coordinate."""
    from scipy.ndimage import distance_transform_edt

    coordinates, n = states.shape
    shape = (slices,) * coordinates
    last_of_slice = np.minimum(np.arange(1, slices) * max(n // slices, 1), n) - 1
    edges = np.take(np.sort(states), last_of_slice, axis=1)
    cells = np.empty(n, dtype=np.int64)
    _find(edges, states, cells)
    order = np.argsort(cells.astype(np.uint16), kind="stable")  # a radix sort; 40^3 cells fit
    sizes = np.bincount(cells, minlength=slices**coordinates)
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


class Line(NamedTuple):
    """``level + slope * position``, for each day."""

    level: Array
    slope: Array


def sums_for_lines(
    days: Partition, scale: Array, one: Line, other: Line, positions: Array
) -> Array:
    """`Partition.sums` of ``scale * exp(the larger line)``, with a last axis for the position."""
    scale = scale[days.order]
    one, other = (Line(line.level[days.order], line.slope[days.order]) for line in (one, other))
    out = np.zeros((days.starts.size - 1, 4, positions.size))

    def work(part: slice) -> None:
        starts = days.starts[part.start : part.stop + 1]
        room = np.empty((2, 2, _PIECE))
        _sum_cells(starts, days.basis, scale, one, other, positions, room, out[part])

    in_threads(work, len(out), chunk=len(out) // 64 + 1)
    return out


@inlined
def _exponentials(line: Line, first: int, position: float, out: Array) -> None:
    for n in range(out.size):
        exponent = line.level[first + n] + line.slope[first + n] * position
        out[n] = math.exp(min(max(exponent, -CAP), CAP))


@inlined
def _ratios(line: Line, first: int, positions: Array, out: Array) -> bool:
    """The factor from one position to the next. Can it be used throughout, with no overflow?"""
    spacing = (positions[-1] - positions[0]) / (positions.size - 1)
    furthest = max(-positions[0], positions[-1])
    safe = True
    for n in range(out.size):
        safe &= abs(line.level[first + n]) + abs(line.slope[first + n]) * furthest < CAP
        out[n] = math.exp(min(line.slope[first + n] * spacing, CAP))
    return safe


@vectorised
def _add_and_advance(
    basis: Array, first: int, scale: Array, now: Array, ratios: Array, out: Array
) -> None:
    """``now`` and ``ratios`` have a row for each line."""
    x, y, z = basis[1, first:], basis[2, first:], basis[3, first:]
    one, other, one_ratio, other_ratio = now[0], now[1], ratios[0], ratios[1]
    total = with_x = with_y = with_z = 0.0
    for n in range(scale.size):
        target = scale[n] * max(one[n], other[n])
        total += target
        with_x += target * x[n]
        with_y += target * y[n]
        with_z += target * z[n]
        one[n] *= one_ratio[n]
        other[n] *= other_ratio[n]
    for j, value in enumerate((total, with_x, with_y, with_z)):
        out[j] += value


@kernel
def _sum_cells(
    starts: Array,
    basis: Array,
    scale: Array,
    one: Line,
    other: Line,
    positions: Array,
    room: Array,
    out: Array,
) -> None:
    """Positions are evenly spaced, so a product can usually stand in for an exponential."""
    now, ratios = room[0], room[1]
    for cell in range(starts.size - 1):
        for first in range(starts[cell], starts[cell + 1], _PIECE):
            size = min(_PIECE, starts[cell + 1] - first)
            safe = _ratios(one, first, positions, ratios[0][:size])
            safe &= _ratios(other, first, positions, ratios[1][:size])
            piece = scale[first : first + size]
            for k in range(positions.size):
                if k == 0 or not safe:
                    _exponentials(one, first, positions[k], now[0][:size])
                    _exponentials(other, first, positions[k], now[1][:size])
                _add_and_advance(basis, first, piece, now, ratios, out[cell, :, k])


def least_fitted(coefficients: Array, cells: Array, basis: Array) -> tuple[Array, Array]:
    """For each point, the index of the position with the least fitted value, and that value."""
    best = np.empty(cells.size, dtype=np.int64)
    values = np.empty(cells.size)
    order = np.argsort(cells.astype(np.uint16), kind="stable")  # keeps a cell's fit in the cache

    def work(part: slice) -> None:
        _least(coefficients, cells, basis, order[part], best, values)

    in_threads(work, cells.size, chunk=32_768)
    return best, values


@kernel
def _least(
    coefficients: Array, cells: Array, basis: Array, points: Array, best: Array, values: Array
) -> None:
    for n in points:
        c = coefficients[cells[n]]
        x, y, z = basis[1, n], basis[2, n], basis[3, n]
        least, at = math.inf, 0
        for k in range(c.shape[1]):
            value = c[0, k] + c[1, k] * x + c[2, k] * y + c[3, k] * z
            if value < least:
                least, at = value, k
        best[n], values[n] = at, least
