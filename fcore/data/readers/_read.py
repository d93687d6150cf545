"""Read forecasts and outcomes from any number of sources into one checked archive."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..._core import Array, DataWarning, InputError, listed, require
from .._archive import COLUMNS, KEY, Archive, Time
from . import _names as names
from ._sources import Source, blaming, expand, reserve, tables
from ._tidy import ONLY_SITE, tidy
from ._values import Places, Reading

_PLACE = KEY[:2]


def read_archive(
    source: Source,
    *,
    outcomes: Source | None = None,
    columns: Mapping[str, str] | None = None,
    variable: str | None = None,
    nearest: Places | None = None,
    issue_time: Time | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float] = (),
    interval: float | None = None,
    sheet: str | None = None,
) -> Archive:
    """Read an archive of forecasts.

    What is ambiguous or wrong raises `InputError`. What is dropped or guessed is counted in the
    archive's ``notes`` and in a `DataWarning`.

    Parameters
    ----------
    source
        A CSV, TSV, Parquet, xlsx, NetCDF or GRIB file; a folder, glob or list of them; a
        DataFrame; or an xarray object.
    outcomes
        A second source, joined on site and valid time.
    columns
        Your names mapped to ours, such as ``{"Messwert": "obs"}``.
    variable
        The variable to read where there are several; ``"wind"`` for the speed from u and v.
    nearest
        ``(latitude, longitude)`` pairs, or site names mapped to them: keep the nearest points.
    issue_time
        The run's time, for a source that has only valid times. ``"first"`` takes the first valid
        time of each file.
    timezone
        The zone of times that have no offset, such as ``"Europe/Berlin"``. The default is UTC.
    dayfirst
        Whether 01/02/2024 is in February.
    decimal
        The decimal mark, ``"."`` or ``","``.
    encoding
        The encoding of text, such as ``"cp1250"``.
    sheet
        The name of a workbook's sheet.
    missing
        Codes that mean a gap, such as ``[-999]``.
    interval
        The probability between the columns ``lower`` and ``upper``.

    Examples
    --------
    >>> table = pd.DataFrame({"issue_time": ["2018-04-04 12:00"], "lead": ["36h"], "obs": [2.5],
    ...                       "member_0": [1.0], "member_1": [3.0]})
    >>> fcore.read_archive(table).to_frame()
       site                valid_time  lead  obs  mean  variance
    0  site 2018-04-06 00:00:00+00:00  36.0  2.5   2.0       1.0
    """
    require(decimal in (None, ".", ","), f"decimal must be '.' or ',', got {decimal!r}")
    try:
        pd.Timestamp(0, tz=timezone)
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"timezone must be a name such as 'Europe/Berlin', got {timezone!r}"
        ) from None
    reading = Reading(
        names.renamings(columns),
        variable=variable,
        nearest=nearest,
        issue_time=issue_time,
        timezone=timezone,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        missing=np.atleast_1d(np.array(missing, dtype=object)).tolist(),
        interval=interval,
        sheet=sheet,
    )
    frame, name = _gather(source, reading, outcomes=False)
    if outcomes is not None:
        frame = _join(frame, *_gather(outcomes, reading, outcomes=True), reading.notes)
    unused = sorted(set(reading.columns) - reading.names_seen)
    require(not unused, f"{name} has no column {listed(unused)}; columns= maps your names to ours")
    archive = _assemble(frame, name, reading.notes)
    for note in archive.notes:
        warnings.warn(f"{name}: {note}", DataWarning, stacklevel=2)
    return archive


def _gather(source: Source, reading: Reading, outcomes: bool) -> tuple[pd.DataFrame, str]:
    parts, files = [], list(expand(source))
    for name, item in files:
        with blaming(name):
            for table, settled in tables(item, reading):
                reading.values_read += table.size
                reserve(reading.values_read)
                parts.append(tidy(table, settled, outcomes).copy().assign(_file=name))
    name = files[0][0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
    kinds = {"mean" in part: part["_file"].iloc[0] for part in parts}
    require(len(kinds) == 1, f"{kinds.get(False)} has members and {kinds.get(True)} has none")
    reserve(sum(map(len, parts)) * len({column for part in parts for column in part}))
    frame = pd.concat(parts, ignore_index=True)
    return _merge_duplicates(frame, _PLACE if outcomes else KEY, reading.notes), name


def _require_agreement(frame: pd.DataFrame, key: list[str], columns: list[str], what: str) -> None:
    groups = frame.groupby(key, sort=False)
    for column in columns:
        given, first = frame[column], groups[column].transform("first")
        clash = np.flatnonzero(abs(given - first) > 1e-6 * abs(first))
        if clash.size:
            row = frame.iloc[clash[0]]
            other = frame[(frame[key] == row[key]).all(axis=1) & given.notna()].iloc[0]
            raise InputError(
                f"{what}: {column} at {row['site']}, {row['valid_time']:%Y-%m-%d %H:%M}, is "
                f"{other[column]:g} in {other['_file']}, row {other['_row']}, and {row[column]:g} "
                f"in {row['_file']}, row {row['_row']}. Correct one; or, if these are different "
                "sites or times, name that column with columns= or the zone with timezone="
            )


def _merge_duplicates(frame: pd.DataFrame, key: list[str], notes: list[str]) -> pd.DataFrame:
    twice = frame.duplicated(key, keep=False)
    if not twice.any():
        return frame
    checked = [x for x in frame if x in COLUMNS[3:] or x.startswith("member_")]
    _require_agreement(frame[twice], key, checked, "conflicting duplicates")
    merged = frame[twice].groupby(key).first().copy().reset_index()
    notes.append(f"merged {twice.sum() - len(merged):,} duplicate rows that agree")
    return pd.concat([frame[~twice], merged], ignore_index=True)


def _join(frame: pd.DataFrame, known: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    ours, theirs = frame["site"].unique(), known["site"].unique()
    if len(ours) == len(theirs) == 1 and ONLY_SITE in (ours[0], theirs[0]):
        site = theirs[0] if ours[0] == ONLY_SITE else ours[0]
        frame, known = frame.assign(site=site), known.assign(site=site)
    if "obs" in frame:
        both = pd.concat([frame[[*_PLACE, "obs", "_file", "_row"]], known], ignore_index=True)
        _require_agreement(both, _PLACE, ["obs"], "the two sources give different outcomes")
    found = frame[_PLACE].merge(known, how="left", on=_PLACE)
    require(
        found["_row"].notna().any(),
        f"{name}: no outcome matches a forecast's site and valid time. Its sites are "
        f"{listed(theirs)}, from {known['valid_time'].min()}; the forecasts' are {listed(ours)}, "
        f"from {frame['valid_time'].min()}",
    )
    unused = len(known) - len(found.dropna(subset="_row").drop_duplicates(_PLACE))
    if unused:
        notes.append(f"left out {unused:,} outcomes that match no forecast")
    return frame.assign(obs=found["obs"].fillna(frame.get("obs", np.nan)))


def _assemble(frame: pd.DataFrame, name: str, notes: list[str]) -> Archive:
    if "obs" not in frame:
        frame = frame.assign(obs=np.nan)
    _require_agreement(frame, _PLACE, ["obs"], "outcomes differ between leads")
    labels = sorted((x for x in frame if x.startswith("member_")), key=lambda x: (len(x), x))
    empty = frame[labels].isna().all(axis=1) if labels else frame[COLUMNS[4:]].isna().any(axis=1)
    require(not empty.all(), f"{name}: every forecast is missing")
    if empty.any():
        first = frame[empty].iloc[0]
        notes.append(f"dropped {empty.sum():,} rows with no forecast, such as row {first['_row']}")
    frame = frame[~empty].sort_values(KEY, ignore_index=True)
    members = frame[labels].to_numpy(dtype=float) if labels else None
    frame = frame.drop(columns=[*labels, "_file", "_row"])
    if members is not None:
        frame = frame.assign(mean=np.nanmean(members, axis=1), variance=np.nanvar(members, axis=1))
        sizes = np.isfinite(members).sum(axis=1)
        if short := np.sum(sizes < len(labels)):
            notes.append(
                f"{short:,} forecasts have fewer than {len(labels)} members, down to "
                f"{sizes.min()}; they are used as they are"
            )
    both = frame[["mean", "obs"]].to_numpy()
    if looks_like_two_scales(both):
        warm = pd.DataFrame(
            {"kelvin": (both > 180).any(axis=1), "celsius": (both < 70).any(axis=1)}
        )
        require(
            not warm.groupby(frame["site"]).any().all(axis=1).any(),
            f"{name}: some values are near {np.median(both[both > 180]):.0f} and others near "
            f"{np.median(both[both < 70]):.0f}: is that kelvin against Celsius? "
            "Put forecasts and outcomes in one unit",
        )
    frame = frame[[*COLUMNS, *(x for x in frame if x not in COLUMNS)]]
    return Archive(frame, members, name, tuple(dict.fromkeys(notes)))


def looks_like_two_scales(values: Array) -> bool:
    """Whether all values are air temperatures, some in kelvin and some in Celsius."""
    values = values[~np.isnan(values)]
    kelvin, celsius = values[(values > 180) & (values < 340)], values[abs(values + 10) < 80]
    split = kelvin.size and celsius.size and kelvin.size + celsius.size == values.size
    return bool(split and abs(np.median(kelvin) - np.median(celsius) - 273.15) < 45)
