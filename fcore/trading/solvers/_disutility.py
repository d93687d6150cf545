"""The two loops in which LSMC spends its time: both run over every day and every position."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Array, in_threads, inlined, kernel, vectorised
from ._cells import Partition

CAP = 300.0  # on an exponent: far past any position that could be chosen
_PIECE = 512  # days that stay in the processor's cache together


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
        _sum_cells(starts, days.basis, scale, one, other, positions, out[part])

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
    furthest, safe = max(-positions[0], positions[-1]), True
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
    starts: Array, basis: Array, scale: Array, one: Line, other: Line, positions: Array, out: Array
) -> None:
    """Positions are evenly spaced, so a product can usually stand in for an exponential."""
    for cell in range(starts.size - 1):
        for first in range(starts[cell], starts[cell + 1], _PIECE):
            piece = scale[first : min(first + _PIECE, starts[cell + 1])]
            now, ratios = np.empty((2, piece.size)), np.empty((2, piece.size))
            safe = _ratios(one, first, positions, ratios[0]) & _ratios(
                other, first, positions, ratios[1]
            )
            for k in range(positions.size):
                if k == 0 or not safe:
                    _exponentials(one, first, positions[k], now[0])
                    _exponentials(other, first, positions[k], now[1])
                _add_and_advance(basis, first, piece, now, ratios, out[cell, :, k])


def least_fitted(coefficients: Array, cells: Array, basis: Array) -> tuple[Array, Array]:
    """For each point, the index of the position with the least fitted value, and that value."""
    best, values = np.empty(cells.size, dtype=np.int64), np.empty(cells.size)
    order = np.argsort(cells.astype(np.uint16), kind="stable")  # keeps a cell's fit in the cache
    in_threads(
        lambda part: _least(coefficients, cells, basis, order[part], best, values),
        cells.size,
        1 << 15,
    )
    return best, values


@kernel
def _least(
    coefficients: Array, cells: Array, basis: Array, points: Array, best: Array, values: Array
) -> None:
    size, mask = coefficients.shape[2], 1
    while mask < size:
        mask = 2 * mask + 1
    for n in points:
        c, x, y, z = coefficients[cells[n]], basis[1, n], basis[2, n], basis[3, n]
        # An argmin of floats does not vectorise, and a minimum of integers does. So order the bit
        # patterns as the floats are ordered, and let the last few bits carry the index.
        lowest = np.int64(2**63 - 1)
        for k in range(size):
            bits = np.float64(c[0, k] + c[1, k] * x + c[2, k] * y + c[3, k] * z).view(np.int64)
            lowest = min(lowest, (bits ^ ((bits >> 63) & (2**63 - 1))) & ~mask | k)
        best[n] = at = lowest & mask
        values[n] = c[0, at] + c[1, at] * x + c[2, at] * y + c[3, at] * z
