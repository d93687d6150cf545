"""The positions at which the grid solver values a holding, when trading has a cost."""

import numpy as np

from ..._core import Array
from ._axis import refined

_GROWTH = 1.12  # of the gaps between nodes, away from the likely production


def position_nodes(
    likely: Array, on_grid: Array, typical: float, bounds: tuple[float, float], resolution: float
) -> Array:
    """Dense over the ``likely`` production, thinner over all that is ``on_grid``, then sparse."""
    least, greatest = bounds
    low, high = np.clip([likely.min(), likely.min() + typical], least, greatest)
    if high - low < (greatest - least) / 1e6:
        low, high = least, greatest
    dense = np.linspace(low, high, refined(40, resolution) + 1)
    gap = dense[1] - dense[0]
    below = _outward(gap, low - least, low - on_grid, resolution)
    above = _outward(gap, greatest - high, on_grid - high, resolution)
    nodes = np.concatenate([low - below[::-1], dense, high + above])

    # A plateau of the power curve makes a corner in the value, so nodes crowd about it.
    levels, counts = np.unique(likely, return_counts=True)
    steps = gap * np.geomspace(1, 1 / 256, 9)
    for level in levels[counts > likely.size / 4]:
        crowd = np.clip(np.concatenate([level - steps, [level], level + steps]), least, greatest)
        nodes = np.union1d(nodes[np.abs(nodes - level) > 1.5 * gap], crowd)
    return nodes


def _outward(gap: float, room: float, reached: Array, resolution: float) -> Array:
    """Distances from one end of the dense nodes, out to the bound that is ``room`` away."""
    near = [0.0]
    for distance in np.unique(reached[(reached > gap) & (reached < room / _GROWTH)]):
        if distance > _GROWTH * near[-1] + gap / 2:
            near.append(distance)
    far = np.geomspace(gap, room, refined(8, resolution)) if room > 2 * gap else np.empty(0)
    return np.append(near[1:], far[far > _GROWTH * near[-1]])
