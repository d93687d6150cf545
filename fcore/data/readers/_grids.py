"""Gridded forecasts: flatten an xarray object into a table, and choose points from a grid."""

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core import Array, floats, require
from . import _names as names
from ._values import Places, Reading

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def point_name(latitude: float, longitude: float) -> str:
    longitude = (longitude + 180) % 360 - 180
    north, east = round(float(latitude), 4), round(float(longitude), 4)
    return f"{abs(north):.8g}{'NS'[north < 0]} {abs(east):.8g}{'EW'[east < 0]}"


def _kilometres(latitudes: Array, longitudes: Array, point: Array) -> Array:
    north, (north0, east0) = np.radians(latitudes), np.radians(point)
    across = np.cos(north) * np.cos(north0) * np.sin((np.radians(longitudes) - east0) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(np.sin((north - north0) / 2) ** 2 + across, 1)))


def nearest_points(latitudes: Array, longitudes: Array, wanted: Places) -> dict[str, int]:
    """For each wanted place, its name and the index of the nearest point."""
    pairs = list(wanted.values()) if isinstance(wanted, Mapping) else wanted
    points = np.atleast_2d(floats(pairs, "nearest"))
    valid = (
        points.shape[1:] == (2,) and np.isfinite(points).all() and np.all(abs(points[:, 0]) <= 90)
    )
    require(valid, "nearest= takes (latitude, longitude) pairs, or names mapped to them")
    chosen = {}
    labels = list(wanted) if isinstance(wanted, Mapping) else [point_name(*p) for p in points]
    for name, point in zip(labels, points, strict=True):
        distance = _kilometres(latitudes, longitudes, point)
        best = int(np.nanargmin(distance))
        others = _kilometres(latitudes, longitudes, np.array([latitudes[best], longitudes[best]]))
        reach = max(2 * np.sort(others)[:5].max(), 25)
        require(
            distance[best] <= reach,
            f"{name} is outside the grid, {distance[best]:.0f} km from its nearest point; "
            "nearest= takes latitude first",
        )
        chosen[str(name)] = best
    return chosen


def select(data: "Dataset | DataArray", reading: Reading) -> tuple["Dataset", dict[str, Hashable]]:
    """The variables and points to read, not yet loaded, and the column for each of our names."""
    import xarray as xr

    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    reading.names_seen.update(names.plain(name)[0] for name in [*data.variables, *data.dims])
    ours = {names.role(name, reading.columns): name for name in [*data.dims, *data.variables]}
    placing = ("site", "lead", "member", "latitude", "longitude", *names.TIMES)
    data = data.set_coords([ours[x] for x in placing if ours.get(x) in data.data_vars])
    variables = {x: name for x, name in ours.items() if name in data.data_vars and data[name].ndim}
    keep = [x for x in variables if names.is_number(x) and x != "value"]
    free = [x for x in variables if x not in keep and not x.endswith(("_bnds", "_bounds"))]
    across = ours.get("member", ours.get("quantile"))
    spread_out = [x for x in free if across in data[variables[x]].dims]
    if spread_out or (free and set(keep) <= {"obs"}):
        keep += names.choose_variable(spread_out or free, reading.variable)
    require(keep, "it holds no variables")
    data = data[[variables[x] for x in keep]]
    if reading.nearest is not None:
        require({"latitude", "longitude"} <= set(ours), "nearest= needs latitude and longitude")
        north, east = xr.broadcast(data[ours["latitude"]], data[ours["longitude"]])
        chosen = nearest_points(north.values.ravel(), east.values.ravel(), reading.nearest)
        where = np.unravel_index(list(chosen.values()), north.shape) if north.ndim else ()
        data = data.drop_vars([ours.get("site", "site")], errors="ignore")
        data = data.isel(
            {d: xr.Variable("site", i) for d, i in zip(north.dims, where, strict=True)}
        )
        data = data.assign_coords(site=list(chosen))
        ours["site"] = "site"
    return data, ours


def size(data: "Dataset") -> int:
    return math.prod(data.sizes.values()) * len(data.data_vars)


def flatten(data: "Dataset", ours: dict[str, Hashable]) -> pd.DataFrame:
    """A row for each point, time and lead, and a column for each member or quantile."""
    across = next((ours[x] for x in ("member", "quantile") if ours.get(x) in data.dims), None)
    dims = [dim for dim in data.dims if dim != across]
    placed = [ours[x] for x in ("site", "lead", "latitude", "longitude", *names.TIMES) if x in ours]
    known = {dim for name in placed if name in data.variables for dim in data[name].dims}
    for dim in set(dims) - known - {ours.get("site")}:
        require(data.sizes[dim] == 1, f"select one {dim} first, or map it with columns=")
    sizes = {dim: data.sizes[dim] for dim in dims}
    columns = {}
    for name in dict.fromkeys([*data.variables, *(dim for dim in dims if dim in placed)]):
        variable, unit = data[name].variable, str(data[name].attrs.get("units", ""))
        if across not in variable.dims:
            bare_lead = name == ours.get("lead") and variable.dtype.kind != "m" and unit
            if name in placed or name in data.data_vars or name == ours.get("member"):
                label = f"{name} ({unit})" if bare_lead else str(name)
                columns[label] = variable.set_dims(sizes).values.ravel()
        elif name in data.data_vars:
            block = variable.set_dims({**sizes, across: data.sizes[across]}).values
            labels = data[across].values
            if labels.dtype.kind not in "iuf":
                labels = np.arange(labels.size)
            prefix = "q" if across == ours.get("quantile") else f"{name}_member_"
            for i, label in enumerate(labels):
                columns[f"{prefix}{label:g}"] = block[..., i].ravel()
    table = pd.DataFrame(columns)
    return table.set_axis(table.index + 1)
