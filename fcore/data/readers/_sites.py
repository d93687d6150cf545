"""Sites: their names, where they lie, and which are nearest to the places that the user wants."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core import Array, floats, require
from . import _names as names
from ._table import (
    Columns,
    Log,
    Point,
    Reading,
    Table,
    numbers,
    numbers_or_text,
    once_each,
    refuse,
    text,
)

ONLY_SITE = "site"
NEAR = 25  # km
_APART = 100  # km; a station may lie this far from the point of a coarse grid
_COORDINATES = ("latitude", "longitude")


def take_sites(columns: Columns, table: Table) -> tuple[pd.Series, str | None, dict[str, Point]]:
    """Each row's site; the place that a table without sites names; and where the sites lie."""
    located = set(_COORDINATES) <= set(columns)
    points = {site or ONLY_SITE: point for site, point in table.points.items()}
    if "site" in columns:
        sites = once_each(_site_names, columns.pop("site"))
        return sites, None, _points(sites, columns, table) if located else points
    if located:
        places = [numbers(columns[x], table) for x in _COORDINATES]
        for column in places:
            refuse(column, column.isna(), "is no coordinate; fill in every row")
        codes, found = pd.MultiIndex.from_arrays(places).factorize()
        sites = pd.Series([point_name(*x) for x in found]).iloc[codes]
        return sites.set_axis(table.cells.index), None, {}
    place = table.place or (point_name(*points[ONLY_SITE]) if ONLY_SITE in points else None)
    wanted = {likeness(site) for site in table.reading.forecast_sites}
    for role in filter(names.PLACE.fullmatch, list(columns) if wanted else []):
        labels = text(columns[role])  # such as STN or Area, which may hold the forecasts' sites
        if wanted.intersection(map(likeness, labels.unique())):
            return once_each(_site_names, columns.pop(role)), None, {}
        numeric = not any(map(str.isalpha, labels.iloc[0]))
        if labels.nunique() == 1 and names.is_label(role, numeric):
            place = place or labels.iloc[0]
    return pd.Series(ONLY_SITE, table.cells.index), place, points


def at_nearest(columns: Columns, table: Table) -> pd.DataFrame:
    """The rows of the points nearest to the wanted places, under those places' names."""
    require(set(_COORDINATES) <= set(columns), "nearest= needs latitude and longitude")
    places = [numbers(columns[x], table) for x in _COORDINATES]
    codes, points = pd.MultiIndex.from_arrays(places).factorize()
    north, east = (points.get_level_values(i).to_numpy() for i in (0, 1))
    cells = table.cells.drop(columns=[columns["site"].name] if "site" in columns else [])
    chosen = nearest_points(north, east, table.reading)
    return pd.concat([cells[codes == i].assign(site=name) for name, i in chosen.items()])


def _site_names(column: pd.Series) -> pd.Series:
    if isinstance(column.iloc[0], bytes):
        column = column.str.decode("utf-8")
    sites = text(column).str.normalize("NFC")  # an accent may be stored apart from its letter
    sites = sites.str.replace(r"^'(?='*[=+\-@])", "", regex=True)  # which guards a spreadsheet
    refuse(sites, sites == "", "names no site; fill in every row")
    return sites


def _points(sites: pd.Series, columns: Columns, table: Table) -> dict[str, Point]:
    first = ~sites.duplicated().to_numpy()
    north, east = (numbers_or_text(columns[x][first], table) for x in _COORDINATES)
    if north.dtype != float or east.dtype != float:
        return {}
    return {site: (y, x) for site, y, x in zip(sites[first], north, east, strict=True)}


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
        if distances[best] <= NEAR:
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


def note_distances(known: dict[str, Point], new: dict[str, Point], log: Log) -> None:
    for site in sorted(known.keys() & new.keys()):
        if known[site] != new[site] and (apart := kilometres(*known[site], new[site])) > _APART:
            which = "the site" if site == ONLY_SITE else f"site {site}"
            log.note(f"the sources put {which} at places {apart:.0f} km apart", "distance")
