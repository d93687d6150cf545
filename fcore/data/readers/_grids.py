"""NetCDF and xarray: choose the variables and points, and flatten them into a table."""

import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core import require
from . import _names as names
from ._reading import Reading, Table
from ._sites import nearest_points
from ._sources import reserve
from ._titles import read_titles
from ._variables import choose_variable

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Ours = dict[str, Hashable]  # the variable or dimension for each of our names
_PLACING = ("site", "lead", "latitude", "longitude", *names.TIMES)
_TELLING = re.compile(r"site|issue_time|latitude|longitude|units?|time_?zone|tz")
_LEVEL = re.compile(r"height|level|plev|depth|isobaric", re.IGNORECASE)
_NO_UNIT = ("", "1", "-", "~", "none", "unknown", "dimensionless")


def read_grid(data: "Dataset | DataArray", reading: Reading) -> Table:
    import xarray as xr

    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    reading.names_seen.update(names.plain(name) for name in [*data.variables, *data.dims])
    data = _name_the_run(data, reading)
    ours = {names.role(name, reading.columns): name for name in [*data.dims, *data.variables]}
    data = _chosen_variables(data, ours, reading)
    if reading.nearest is not None:
        data = _at_nearest(data, ours, reading)
        ours["site"] = "site"
    reserve(reading.log.values_read + math.prod(data.sizes.values()) * len(data.data_vars))
    table = _flatten(data, ours, reading)
    _read_attributes(data, ours, table)
    return table


def _name_the_run(data: "Dataset", reading: Reading) -> "Dataset":
    """CF lets a coordinate that is called time declare itself the run's."""
    run = "forecast_reference_time"
    declared = "time" in data.coords and data["time"].attrs.get("standard_name") == run
    taken = "issue_time" in {names.role(name, reading.columns) for name in data.variables}
    free = not (taken or reading.outcomes or "time" in reading.columns)
    return data.rename(time=run) if declared and free else data


def _chosen_variables(data: "Dataset", ours: Ours, reading: Reading) -> "Dataset":
    data = data.set_coords(
        [ours[x] for x in (*_PLACING, "member") if ours.get(x) in data.data_vars]
    )
    variables = {x: name for x, name in ours.items() if name in data.data_vars and data[name].ndim}
    keep = [x for x in variables if names.is_number(x) and x != "value"]
    free = [x for x in variables if x not in keep and not x.endswith(("_bnds", "_bounds"))]
    across = ours.get("member", ours.get("quantile"))
    spread_out = [x for x in free if across in data[variables[x]].dims]
    answered = "obs" in keep if reading.outcomes else bool(set(keep) - {"obs"})
    if spread_out or (free and not answered):
        keep += choose_variable(spread_out or free, reading)
    require(keep, "it holds no variables")
    for name in filter(names.CONTROL.fullmatch, set(free) - set(keep) - set(spread_out)):
        reading.log.note(f"'{name}' looks like a control run, but is not among the members")
    return data[[variables[x] for x in keep]]


def _at_nearest(data: "Dataset", ours: Ours, reading: Reading) -> "Dataset":
    import xarray as xr

    require({"latitude", "longitude"} <= set(ours), "nearest= needs latitude and longitude")
    north, east = xr.broadcast(data[ours["latitude"]], data[ours["longitude"]])
    chosen = nearest_points(north.values.ravel(), east.values.ravel(), reading)
    where = np.unravel_index(list(chosen.values()), north.shape) if north.ndim else ()
    data = data.drop_vars([ours.get("site", "site")], errors="ignore")
    data = data.isel({d: xr.Variable("site", i) for d, i in zip(north.dims, where, strict=True)})
    return data.assign_coords(site=list(chosen))


def _flatten(data: "Dataset", ours: Ours, reading: Reading) -> Table:
    """A row for each point, time and lead, and a column for each member or quantile."""
    across = next((ours[x] for x in ("member", "quantile") if ours.get(x) in data.dims), None)
    sizes = {dim: size for dim, size in data.sizes.items() if dim != across}
    placed = [ours[x] for x in _PLACING if x in ours]
    known = {dim for name in placed if name in data.variables for dim in data[name].dims}
    for dim in set(sizes) - known - {ours.get("site")}:
        cure = f"select one {dim} first, or map it with {reading.option('columns')}"
        require(sizes[dim] == 1, cure)
    columns, units = {}, {}
    for name in dict.fromkeys([*data.variables, *(dim for dim in sizes if dim in placed)]):
        variable, found = data[name].variable, {}
        if across in variable.dims and name in data.data_vars:
            block = variable.set_dims({**sizes, across: data.sizes[across]}).values
            labels = data[across].values
            if labels.dtype.kind not in "iuf":
                labels = np.arange(labels.size)
            prefix = "q" if across == ours.get("quantile") else f"{name}_member_"
            found = {f"{prefix}{x:g}": block[..., i].ravel() for i, x in enumerate(labels)}
        elif across not in variable.dims and name in (*placed, *data.data_vars, ours.get("member")):
            found = {str(name): variable.set_dims(sizes).values.ravel()}
        columns.update(found)
        stated = (x for key, x in variable.attrs.items() if str(key).lower() in ("units", "unit"))
        mapped = names.bracket(reading.columns.get(names.plain(name), ""))
        unit = mapped or str(next(stated, "")).strip()
        if unit.lower() not in _NO_UNIT:
            units.update(dict.fromkeys(found, unit))
    cells = pd.DataFrame(columns)
    return Table(cells.set_axis(cells.index + 1), reading, gridded=True, column_units=units)


def _read_attributes(data: "Dataset", ours: Ours, table: Table) -> None:
    clocks = [data[ours[x]] for x in names.TIMES if ours.get(x) in data.variables]
    attributes = [item for holder in (data, *clocks) for item in holder.attrs.items()]
    telling = [[str(k), str(v)] for k, v in attributes if _TELLING.fullmatch(names.role(k, {}))]
    read_titles(telling, table)
    # Times that were decoded by the CF rules are in UTC. Those made in memory may be local.
    if any("since" in str(x.encoding.get("units")) or "standard_name" in x.attrs for x in clocks):
        table.zone = "UTC"
    levels = [x for name, x in data.coords.items() if x.size == 1 and _LEVEL.match(str(name))]
    table.level = ", ".join(f"{x.name} {x.values.item()}" for x in levels)
