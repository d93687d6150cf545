"""GRIB: a heap of fields, each of one variable, level, run, step and member.

Services share the fields out among files in every way, so all the files of a source make one heap.
Fields are read one by one: gathered into cubes, those that fit no cube would be lost.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core import Array, InputError, require
from . import _names as names
from ._reading import Reading, Table
from ._sites import nearest_points
from ._sources import import_extra, reserve
from ._variables import choose_variable, is_component

if TYPE_CHECKING:
    from cfgrib import Message

_CFGRIB_NAMES = ("time", "valid_time", "step", "number", "latitude", "longitude")
_MISSING = np.finfo(np.float32).max  # what cfgrib has ecCodes put at a point with no value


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
    variables, winds = fields["name"], fields["name"].map(is_component)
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
        keep += choose_variable([x for x in ours if x not in keep], reading)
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
