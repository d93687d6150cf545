"""Places: their names, and the points that are nearest to those that the user wants."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, floats, require
from ._reading import Reading

ONLY_SITE = "site"
_NEAR = 25  # km


def point_name(latitude: float, longitude: float) -> str:
    longitude = (longitude + 180) % 360 - 180
    north, east = round(float(latitude), 4), round(float(longitude), 4)
    return f"{abs(north):.8g}{'NS'[north < 0]} {abs(east):.8g}{'EW'[east < 0]}"


def is_point_name(name: str) -> bool:
    return bool(re.fullmatch(r"[\d.]+[NS] [\d.]+[EW]", name))


def likeness(name: str) -> str:
    """What a site's spellings share: OSLO and Oslo, Malmö and Malmo, 00433 and 433."""
    letters = re.sub(r"[\u0300-\u036f\s_]", "", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", letters)


def kilometres(latitudes: ArrayLike, longitudes: ArrayLike, point: ArrayLike) -> Array:
    north, (north0, east0) = np.radians(latitudes), np.radians(point)
    across = np.cos(north) * np.cos(north0) * np.sin((np.radians(longitudes) - east0) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(np.sin((north - north0) / 2) ** 2 + across, 1)))


def nearest_points(latitudes: Array, longitudes: Array, reading: Reading) -> dict[str, int]:
    """For each wanted place, its name and the index of the nearest point."""
    wanted = reading.nearest
    pairs = list(wanted.values()) if isinstance(wanted, Mapping) else wanted
    points = np.atleast_2d(floats(pairs, "nearest"))
    valid = (
        points.shape[1:] == (2,) and np.isfinite(points).all() and np.all(abs(points[:, 0]) <= 90)
    )
    require(valid, "nearest= takes (latitude, longitude) pairs, or names mapped to them")
    chosen = {}
    labels = list(wanted) if isinstance(wanted, Mapping) else [point_name(*p) for p in points]
    for name, point in zip(labels, points, strict=True):
        distances = kilometres(latitudes, longitudes, point)
        best = chosen[str(name)] = int(np.nanargmin(distances))
        if distances[best] <= _NEAR:
            continue
        neighbours = kilometres(latitudes, longitudes, (latitudes[best], longitudes[best]))
        spacing = np.sort(neighbours)[:5].max()
        far = f"{distances[best]:.0f} km from its nearest point"
        require(
            distances[best] <= 2 * spacing,
            f"{name} is outside the grid, {far}; nearest= takes latitude first",
        )
        # Between the points of a grid, a place is as well served as the model can serve it.
        on_a_grid = np.unique(latitudes).size <= latitudes.size / 2
        between = (
            latitudes.min() <= point[0] <= latitudes.max() and distances[best] < 0.75 * spacing
        )
        if not (on_a_grid and between):
            reading.log.note(f"{name} is {far}, {point_name(latitudes[best], longitudes[best])}")
    return chosen
