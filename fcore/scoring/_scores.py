"""Proper scores. Lower is better, and a missing outcome scores NaN.

A score is *proper* if no forecast does better, on average, than the true law. With y the outcome,
X and X' independent draws from the forecast, and x its quantile at the probability q,

    CRPS           E|X - y| - E|X - X'| / 2
    log score      -log density(y)
    pinball loss   (y - x) (q - 1[y < x])

The CRPS has the outcome's unit, and for a point forecast it is the absolute error. A `Law` computes
its own. `crps_ensemble` is that of a raw ensemble, so the two can be compared.

A *calm* is an outcome that is known only to lie below a threshold, as an anemometer's 0 is.
`log_score` and `censored_crps` score it as that, and so stay proper.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from .._core import Array, common_shape, flat, floats, in_threads, kernel, require, require_aligned
from ..models import Law

if TYPE_CHECKING:
    from xarray import DataArray

_NODES, _WEIGHTS = leggauss(6)


def paired(y: ArrayLike, members: ArrayLike) -> tuple[Array, Array]:
    """Outcomes, and ensembles of exactly their shape with one more axis."""
    if hasattr(members, "dims"):
        members = _members_last(members, y)  # type: ignore[arg-type]
    else:
        require_aligned(y=y, members=members if np.ndim(members) > 1 else None)
    y, members = floats(y, "y"), floats(members, "members")
    require(
        members.ndim and members.shape[:-1] == y.shape and members.shape[-1],
        f"members must have the shape of y, {y.shape}, with the members on one more, last axis; "
        f"got {members.shape}",
    )
    return y, members


def _members_last(members: "DataArray", y: ArrayLike) -> "DataArray":
    """A DataArray with the dimensions of y first, as y has them."""
    named = [dim for dim in members.dims if dim in ("member", "number", "realization")]
    others = [dim for dim in members.dims if dim not in (named or members.dims[-1:])]
    leading = getattr(y, "dims", others)
    require(
        set(leading) < set(members.dims) and len(leading) == members.ndim - 1,
        f"members {members.dims} must have the dimensions of y, {tuple(leading)}, and one more",
    )
    members = members.transpose(*leading, ...)
    require_aligned(y=y, members=members[..., 0])
    return members


@kernel
def _crps_sorted(ys: Array, members: Array, fair: bool, out: Array) -> None:
    """In sorted order, the sum of |x - x'| over all pairs needs only one pass."""
    for i in range(ys.size):
        size = members.shape[1]
        while size and math.isnan(members[i, size - 1]):  # sorting puts gaps last
            size -= 1
        error, spread = 0.0, 0.0
        for j in range(size):
            gap = members[i, j] - ys[i]
            error += abs(gap)
            spread += (2 * j + 1 - size) * gap
        pairs = size * (size - 1) if fair or size == 1 else size * size
        out[i] = error / size - (spread / pairs if pairs or fair else 0.0)


def crps_ensemble(y: ArrayLike, members: ArrayLike, fair: bool = False) -> Array:
    """The CRPS of an ensemble: ``mean|x - y| - mean|x - x'| / 2``.

    Members lie on the last axis, or are found by name in xarray. Missing ones are left out. With
    ``fair``, a member is not paired with itself, which estimates the score of an infinite ensemble
    (Ferro, 2014); that needs two members, and is NaN with fewer.

    Examples
    --------
    >>> members = [1.0, 3.0, np.nan]
    >>> print(fcore.crps_ensemble(2.0, members), fcore.crps_ensemble(2.0, members, fair=True))
    0.5 0.0
    """
    y, members = paired(y, members)
    ys = flat(y, y.shape)
    rows = members.reshape(-1, members.shape[-1])
    out = np.empty(y.size)

    def work(part: slice) -> None:
        ordered = np.array(rows[part], order="C")
        ordered.sort()
        _crps_sorted(ys[part], ordered, bool(fair), out[part])

    in_threads(work, y.size, chunk=4096)
    return out.reshape(y.shape)[()]


def pinball(y: ArrayLike, quantile: ArrayLike, q: ArrayLike) -> Array:
    """The loss of ``quantile`` as the quantile at probability ``q``.

    Examples
    --------
    >>> fcore.pinball([0.0, 3.0], quantile=1.0, q=0.75)
    array([0.25, 1.5 ])
    """
    require_aligned(y=y, quantile=quantile, q=q)
    y, quantile, q = floats(y, "y"), floats(quantile, "quantile"), floats(q, "q")
    common_shape(y=y, quantile=quantile, q=q)
    require(np.all((q >= 0) & (q <= 1)), "q must be a probability, between 0 and 1")
    return (y - quantile) * (q - (y < quantile))


def log_score(law: Law, y: Array, calm: float | None) -> Array:
    """Minus the log density; for a calm, minus the log of the probability of a calm."""
    if calm is None:
        return -law.logpdf(y)
    return -np.where(y < calm, np.log(np.maximum(law.cdf(calm), 1e-300)), law.logpdf(y))


def censored_crps(law: Law, y: Array, calm: float | None) -> Array:
    """The CRPS of what an instrument reports when it gives 0 for anything below ``calm``."""
    if calm is None:
        return law.crps(y)
    # Below the threshold, the law's F^2 gives way to (F(calm) - 1[y < calm])^2. This is its mean.
    below = sum(
        w / 2 * law.cdf(calm * (x + 1) / 2) ** 2 for x, w in zip(_NODES, _WEIGHTS, strict=True)
    )
    return law.crps(np.maximum(y, calm)) + calm * ((law.cdf(calm) - (y < calm)) ** 2 - below)
