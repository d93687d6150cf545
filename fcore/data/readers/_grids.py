"""Gridded sources: choose the variables and the points, and flatten them into a table.

NetCDF and xarray hold labelled cubes, which `read_grid` takes one file at a time.

GRIB is a heap of fields, each of one variable, level, run, step and member. Services share those
out among files in every way, so all the files of a source make one heap, for `grib_tables`. Fields
are read one by one: gathered into cubes, those that fit no cube would be lost.
"""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core import Array, InputError, require
from . import _names as names
from ._sites import nearest_points
from ._table import Reading, Table, import_extra, reserve
from ._text import read_titles

if TYPE_CHECKING:
    from cfgrib import Message
    from xarray import DataArray, Dataset

Ours = dict[str, Hashable]  # the variable or dimension for each of our names
_PLACING = ("site", "lead", "latitude", "longitude", *names.TIMES)
_TELLING = re.compile(r"site|issue_time|latitude|longitude|units?|time_?zone|tz")
_LEVEL = re.compile(r"height|level|plev|depth|isobaric", re.IGNORECASE)
_NO_UNIT = ("", "1", "-", "~", "none", "unknown", "dimensionless")


_CFGRIB_NAMES = ("time", "valid_time", "step", "number", "latitude", "longitude")
_MISSING = np.finfo(np.float32).max  # what cfgrib has ecCodes put at a point with no value


# NetCDF and xarray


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
        keep += names.choose_variable(spread_out or free, reading)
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
    reading = table.reading
    if table.zone and reading.only_source and reading.timezone not in (None, "UTC"):
        table.zone = None
        option = reading.option("timezone")
        reading.log.note(
            f"CF times are in UTC, but these were read in {option}; if wrongly, drop it"
        )
    levels = [x for name, x in data.coords.items() if x.size == 1 and _LEVEL.match(str(name))]
    table.level = ", ".join(f"{x.name} {x.values.item()}" for x in levels)


# GRIB


@contextmanager
def _decoding() -> Iterator[None]:
    """Raise the errors of ecCodes as the kind that `blaming` reports."""
    try:
        yield
    except import_extra("eccodes", "grib").CodesInternalError as error:
        raise ValueError(error) from error


def list_fields(path: Path) -> pd.DataFrame:
    """What each field of a file is, and where in the file it lies."""
    stream = import_extra("cfgrib", "grib").FileStream(str(path), errors="raise")
    with _decoding():
        rows = [{"path": path, "offset": at, **_describe(field)} for at, field in stream.items()]
    return pd.DataFrame(rows)


def _describe(field: "Message") -> dict[str, object]:
    name = field["cfVarName"] if field["cfVarName"] not in ("unknown", "~") else field["shortName"]
    kind = field.get("dataType")
    if kind in ("em", "es", "ep") or field.get("derivedForecast") is not None:
        name = f"{name}_{kind}{field.get('derivedForecast', '')}"  # a mean or spread is no member
    return {
        "name": names.plain(name),
        "level": field.get("level", 0),
        "level_type": field.get("typeOfLevel", ""),
        "step_type": field["stepType"],
        "summed": field["stepType"] == "accum" and field["startStep:int"] == 0,
        "unit": field["units"],
        "number": field.get("number") or 0,  # a control run may carry none
        "time": f"{field['dataDate']:08}T{field['dataTime']:04}",
        "valid_time": f"{field['validityDate']:08}T{field['validityTime']:04}",
        "grid": field["md5GridSection"],
    }


def _variables(fields: pd.DataFrame) -> pd.Series:
    """Each field's name, with as much added as tells it from others of that name."""
    variables, winds = fields["name"], fields["name"].map(names.is_component)
    heightless = ~variables.str.contains(r"\d")  # t2m and u100 say their heights already
    levels = fields["level"].groupby(variables).transform("nunique")
    # Lest u at one height meet v at another, they all show their heights if any differ.
    levels = levels.mask(winds, fields.loc[winds, "level"].nunique())
    variables = variables.mask(heightless & (levels > 1), variables + fields["level"].astype(str))
    for kind in (fields["level_type"].where(heightless, ""), fields["step_type"]):
        varies = kind.groupby(variables).transform("nunique") > 1
        variables = variables.mask(varies, variables + "_" + kind)
    return variables.map(names.plain)


def grib_tables(files: Sequence[pd.DataFrame], reading: Reading) -> Iterator[Table]:
    """A table for each grid, with the variable that the options choose."""
    fields = pd.concat(files, ignore_index=True)
    fields["variable"] = _variables(fields)
    reading.names_seen.update(_CFGRIB_NAMES, fields["variable"])
    ours = {names.role(x, reading.columns): x for x in fields["variable"].unique()}
    keep = [x for x in ours if names.is_number(x) and x != "value"]
    if not keep or (keep == ["obs"] and len(ours) > 1 and not reading.outcomes):
        keep += names.choose_variable([x for x in ours if x not in keep], reading)
    fields = fields[fields["variable"].isin([ours[x] for x in keep])]
    if (fields[fields["summed"]].groupby("time")["valid_time"].nunique() > 1).any():
        reading.log.note(f"{keep[0]} is summed from the start of each run, not over each step")
    for _, on_grid in fields.groupby("grid", sort=False):
        with _decoding():
            table = _table(on_grid, reading)
        yield table


def _open(path: Path, offset: int | tuple[int, int]) -> "Message":
    return import_extra("cfgrib", "grib").FileStream(str(path), errors="raise")[offset]


def _points(field: "Message", reading: Reading) -> pd.DataFrame:
    """The points to read, indexed by their places in a field."""
    require(
        field["gridType"] not in ("sh", "unstructured_grid"),
        "spectral and unstructured grids are not supported; ask for latitudes and longitudes",
    )
    north, east = np.atleast_1d(field["latitudes"]), np.atleast_1d(field["longitudes"])
    points = pd.DataFrame({"latitude": north, "longitude": east})
    if reading.nearest is None:
        return points
    chosen = nearest_points(north, east, reading)
    return points.iloc[list(chosen.values())].assign(site=list(chosen))


def _table(fields: pd.DataFrame, reading: Reading) -> Table:
    points = _points(_open(*fields.iloc[0][["path", "offset"]]), reading)
    labels = fields["variable"] + "_member_" + fields["number"].astype(str)
    if fields["number"].nunique() == 1:  # so that columns= can rename it
        labels = fields["variable"]
    columns, headers = pd.factorize(labels)
    rows, steps = pd.MultiIndex.from_frame(fields[["time", "valid_time"]]).factorize()
    reserve(reading.log.values_read + len(steps) * len(points) * len(headers))
    block = np.full((len(steps), len(points), len(headers)), np.nan, dtype=np.float32)
    for field, row, column in zip(fields.itertuples(), rows, columns, strict=True):
        values, before = _values(field.path, field.offset)[points.index], block[row, :, column]
        if not np.isnan(before).all() and not np.array_equal(before, values, equal_nan=True):
            raise InputError(
                f"conflicting duplicates: {field.variable} has two fields for member "
                f"{field.number} of the run {field.time}, valid {field.valid_time}, one of them in "
                f"{field.path}. Are they two models? Keep one, as grib_copy -w can"
            )
        block[row, :, column] = values
    when = steps.to_frame(index=False, name=["time", "valid_time"])
    cells = when.merge(points, how="cross").join(
        pd.DataFrame(block.reshape(-1, len(headers)), columns=headers)
    )
    if fields["number"].nunique() == 1 and not reading.outcomes:
        cells["number"] = fields["number"].iloc[0]
    stated = fields["unit"] != "unknown"
    units = dict(zip(labels[stated], fields.loc[stated, "unit"], strict=True))
    cells = cells.set_axis(cells.index + 1)
    return Table(cells, reading, gridded=True, zone="UTC", column_units=units)


def _values(path: Path, offset: int | tuple[int, int]) -> Array:
    values = np.atleast_1d(_open(path, offset)["values"]).astype(np.float32)
    return np.where(values == _MISSING, np.nan, values)
