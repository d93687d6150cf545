"""The clock: how fast information arrives as the lead shortens.

The models are written in a time of their own, theta. With rho(h) the speed of news at the lead h,

    theta = integral of rho(h)^2 dh, over the leads that have passed.

Data show rho only between the leads at which forecasts are issued, so a `Clock` holds one value for
each such interval. What is left after the last lead is realised at once. The clock decides when we
learn; it has no say in the predictive law.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, floats, listed, require


@dataclass(frozen=True, init=False)
class Clock:
    """A piecewise-constant rho. The model's own time, theta, runs at rho^2 an hour.

    Parameters
    ----------
    leads
        Hours before the outcome, increasing.
    rho
        One value for each interval between leads, or one for all, per square root of an hour.

    Examples
    --------
    >>> clock = fcore.Clock(leads=[12, 24, 36], rho=[0.2, 0.1])
    >>> clock.theta([36, 24, 18, 12]).round(2)
    array([0.  , 0.12, 0.36, 0.6 ])
    """

    leads: tuple[float, ...]
    rho: tuple[float, ...]

    def __init__(self, leads: ArrayLike, rho: ArrayLike) -> None:
        hours = np.atleast_1d(floats(leads, "leads"))
        speeds = floats(rho, "rho")
        valid = hours.ndim == 1 and hours.size and np.all(np.isfinite(hours) & (hours >= 0))
        require(valid, f"leads must be a list of hours, from 0 up, got {leads!r}")
        require(np.all(np.diff(hours) > 0), f"a clock's leads must increase, got {listed(hours)}")
        if speeds.ndim == 0:
            speeds = np.full(hours.size - 1, speeds)
        require(
            speeds.shape == (hours.size - 1,),
            f"rho needs one value for each of the {hours.size - 1} intervals, got {speeds.size}",
        )
        require(
            np.all(np.isfinite(speeds) & (speeds >= 0)),
            f"rho must be finite and not negative, got {listed(speeds)}",
        )
        object.__setattr__(self, "leads", tuple(hours.tolist()))
        object.__setattr__(self, "rho", tuple(speeds.tolist()))

    def theta(self, lead: ArrayLike) -> Array:
        """The time that has passed at ``lead`` since the clock's longest lead."""
        lead = floats(lead, "lead")
        outside = ~((lead >= self.leads[0]) & (lead <= self.leads[-1]))
        require(
            not outside.any(),
            f"lead {listed(lead[outside])} is outside the clock, "
            f"which runs from {self.leads[-1]:g} h down to {self.leads[0]:g} h",
        )
        in_each_interval = np.square(self.rho) * np.diff(self.leads)
        to_come = np.append(0, np.cumsum(in_each_interval))  # from each lead to the shortest
        return np.asarray(to_come[-1] - np.interp(lead, self.leads, to_come))[()]
