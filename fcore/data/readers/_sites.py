"""The site of each row of a table: from its name, its coordinates, or the table's title."""

import re

import pandas as pd

from ..._core import require
from . import _names as names
from ._places import ONLY_SITE, nearest_points, point_name
from ._reading import Columns, Point, Table
from ._values import distinct_text, numbers, numbers_or_text, once_each, refuse, text
from ._zones import speaks_of_a_zone

# Names that often mean a site, and sometimes a predictor.
_PLACE = re.compile(
    r"(stn|stations?|stid|wmo|icao|area|(bidding_)?zone|region|country|city|town|place|ort|standort"
    r"|(wind_?)?(farm|park)|plant|turbine)(_?(id|code|name|no|nr|number))?|site_(code|no)"
)
_COORDINATES = ("latitude", "longitude")


def at_nearest(columns: Columns, table: Table) -> pd.DataFrame:
    """The rows of the points nearest to the wanted places, under those places' names."""
    require(set(_COORDINATES) <= set(columns), "nearest= needs latitude and longitude")
    places = [numbers(columns[x], table) for x in _COORDINATES]
    codes, points = pd.MultiIndex.from_arrays(places).factorize()
    north, east = (points.get_level_values(i).to_numpy() for i in (0, 1))
    cells = table.cells.drop(columns=[columns["site"].name] if "site" in columns else [])
    chosen = nearest_points(north, east, table.reading)
    return pd.concat([cells[codes == i].assign(site=name) for name, i in chosen.items()])


def take_sites(columns: Columns, table: Table) -> tuple[Columns, dict[str, Point]]:
    """The column of sites, and where they lie if that is known.

    A table with no sites may still name a place. That goes in ``_place``, and becomes the site only
    if there turn out to be several.
    """
    located = set(_COORDINATES) <= set(columns)
    points = {site or ONLY_SITE: point for site, point in table.points.items()}
    if "site" in columns:
        sites = once_each(_site_names, columns.pop("site"))
        return {"site": sites}, _points(sites, columns, table) if located else points
    if located:
        return {"site": _named_by_coordinates(columns, table)}, {}
    where = {"site": pd.Series(ONLY_SITE, table.cells.index)}
    in_title = table.place or (point_name(*points[ONLY_SITE]) if ONLY_SITE in points else None)
    if role := _column_of_places(columns):
        column = columns.pop(role) if table.reading.outcomes else columns[role]
        where["_place"] = once_each(_site_names, column)
    elif in_title:
        where["_place"] = pd.Series(in_title, table.cells.index)
    return where, points


def _site_names(column: pd.Series) -> pd.Series:
    if isinstance(column.iloc[0], bytes):
        column = column.str.decode("utf-8")
    sites = text(column).str.normalize("NFC")  # an accent may be stored apart from its letter
    refuse(sites, sites == "", "names no site; fill in every row")
    return sites


def _points(sites: pd.Series, columns: Columns, table: Table) -> dict[str, Point]:
    first = ~sites.duplicated().to_numpy()
    north, east = (numbers_or_text(columns[x][first], table) for x in _COORDINATES)
    if north.dtype != float or east.dtype != float:
        return {}
    return {site: (y, x) for site, y, x in zip(sites[first], north, east, strict=True)}


def _named_by_coordinates(columns: Columns, table: Table) -> pd.Series:
    places = [numbers(columns[x], table) for x in _COORDINATES]
    for place in places:
        refuse(place, place.isna(), "is no coordinate; fill in every row")
    codes, points = pd.MultiIndex.from_arrays(places).factorize()
    return pd.Series([point_name(*x) for x in points]).iloc[codes].set_axis(table.cells.index)


def _column_of_places(columns: Columns) -> str | None:
    """The finest such column, as a town's is finer than a country's."""
    if sum(not names.part_of_time(x) for x in columns) < 2:  # the only one holds the values
        return None
    sizes = {}
    for role in filter(_PLACE.fullmatch, columns):
        labels = distinct_text(columns[role])
        blank_or_measured = labels.str.fullmatch(r"(-?\d*[.,]\d+)?").any()
        if not (blank_or_measured or labels.iloc[0] == "UTC" or speaks_of_a_zone(labels.iloc[0])):
            sizes[role] = len(labels)
    return max(sizes, key=sizes.__getitem__, default=None)
