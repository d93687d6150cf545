"""`read_archive`: from any number of sources to one checked archive.

It gathers the forecasts, and the outcomes if they come apart. Last, `_assemble` checks the two
against each other, where a wrong unit shows.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core import Array, DataWarning, listed, require
from .._archive import COLUMNS, KEY, Archive, Time, member_columns
from .._periods import Duration, hours_in, require_zone
from .._units import canonical_unit, conversion, unit_kind, units_like
from . import _names as names
from ._files import Source
from ._gather import PLACE, agreeing, gather, join
from ._table import Log, Part, Places, Reading

# The options that the outcomes may have in a version of their own.
_EITHER = ("columns", "variable", "timezone", "dayfirst", "decimal", "encoding", "missing", "sheet")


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
    unit: str | None = None,
    tolerance: Duration | None = None,
    outcomes_columns: Mapping[str, str] | None = None,
    outcomes_variable: str | None = None,
    outcomes_unit: str | None = None,
    outcomes_timezone: str | None = None,
    outcomes_dayfirst: bool | None = None,
    outcomes_decimal: str | None = None,
    outcomes_encoding: str | None = None,
    outcomes_missing: Sequence[str | float] | None = None,
    outcomes_sheet: str | None = None,
    outcomes_period: Duration | None = None,
    published_after: Duration | None = None,
    skip_old_faults: bool = False,
) -> Archive:
    """Read an archive of forecasts.

    A forecast is members, quantiles, a mean with a spread, or a mean alone. What is ambiguous or
    wrong raises `InputError`. What is dropped or guessed is counted in the archive's ``notes`` and
    in a `DataWarning`.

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
        The variable to read where there are several; ``"wind"`` for the speed from u and v, or
        ``"wind100"`` for that at one of several heights.
    nearest
        ``(latitude, longitude)`` pairs, or site names mapped to them: keep the nearest points.
    issue_time
        The run's time, for a source that lacks it. ``"first"`` takes the first valid time of each
        file, and ``"name"`` the time in its name.
    timezone
        The zone of times for which the source states none, such as ``"Europe/Berlin"``. The
        default is UTC.
    dayfirst
        Whether 01/02/2024 is in February.
    decimal
        The decimal mark, ``"."`` or ``","``.
    encoding
        The encoding of text, such as ``"cp1250"``.
    sheet
        The name of a workbook's sheet.
    missing
        Codes that mean a gap, such as ``[-999]``; or ``"none"``, if what looks like one is not.
    interval
        The probability between the columns ``lower`` and ``upper``.
    unit
        The archive's unit, such as ``"m/s"``. Values in a stated unit are converted to it, and
        others are taken to be in it. The default is the unit that the forecasts state.
    tolerance
        Give a forecast the nearest outcome within this time, such as ``"10min"``.
    published_after
        How long after its issue time a run can be had, such as ``"6h"`` for a weather model whose
        files give its start. Each issue time is put that much later, and each lead is shorter.
    skip_old_faults
        Leave out, with a note, any bad row that is valid before the latest run, so that it does not
        stop today's forecast. ``fcore trade`` always does.
    outcomes_period
        Each outcome is the mean of the readings in this time from its valid time on, such as
        ``"1h"``. A meter's energy is summed over the forecasts' period with no option.
    outcomes_unit
        The unit of outcomes that state none that is known, in either source. They are converted.
    outcomes_columns, outcomes_variable, outcomes_timezone, outcomes_dayfirst
        For the outcomes alone, in place of the option of that name, which otherwise holds for both.
    outcomes_decimal, outcomes_encoding, outcomes_missing, outcomes_sheet
        Likewise.

    Examples
    --------
    >>> table = pd.DataFrame({"issue_time": ["2018-04-04 12:00"], "lead": ["36h"], "obs": [2.5],
    ...                       "member_0": [1.0], "member_1": [3.0]})
    >>> fcore.read_archive(table).to_frame()
       site                valid_time  lead  obs  mean  variance
    0  site 2018-04-06 00:00:00+00:00  36.0  2.5   2.0       1.0
    """
    given = dict(locals())
    own = {x: given[f"outcomes_{x}"] for x in _EITHER if given[f"outcomes_{x}"] is not None}
    if outcomes is None:
        for name in ("tolerance", "outcomes_period"):
            require(given[name] is None, f"{name}= needs a source in outcomes=")
        require(not own, f"{listed(f'outcomes_{x}=' for x in own)} needs a source in outcomes=")
    unit, outcomes_unit = (x if x is None else canonical_unit(x) for x in (unit, outcomes_unit))
    within, period, wait = (
        0.0 if given[name] is None else hours_in(given[name], name)
        for name in ("tolerance", "outcomes_period", "published_after")
    )
    log = Log(unit=unit, forgiving=skip_old_faults)
    shared = {x: given[x] for x in (*_EITHER, "nearest", "issue_time", "interval")}
    options = Reading(log, unit=unit, outcomes_unit=outcomes_unit, **shared)
    first = checked(replace(options, only_source=outcomes is None or bool(outcomes_timezone)))
    # The forecasts' variable is only a hint, as the outcomes may well name it otherwise.
    options = replace(options, outcomes=True, variable=None, issue_time=None)
    second = checked(replace(options, only_source=bool(outcomes_timezone), **own))
    forecasts = known = gather(source, first, wait)
    frame = forecasts.frame
    if outcomes is not None:
        second.forecast_variable = names.plain(variable or forecasts.variable)
        second.forecast_sites = frame["site"].unique().tolist()
        known = gather(outcomes, second)
        frame = join(
            forecasts, known, pd.Timedelta(seconds=round(3600 * within, 3)), period or None, log
        )
    if log.per_hour:
        _require_hourly(known, log)
    if second.dates_alone and frame["valid_time"].dt.time.nunique() > 1:
        log.note(
            "the outcomes have dates alone, and were joined to the forecasts for midnight only; "
            "if they are daily values, they do not verify forecasts for an hour"
        )
    shared_zone = timezone not in (None, "UTC") and outcomes_timezone is None
    if shared_zone and first.timezone_used and second.timezone_used:
        log.note(
            "timezone= moved both the forecasts and the outcomes; give the outcomes' zone in "
            "outcomes_timezone=, and timezone= only if the forecasts are in local time too"
        )
    unused = sorted(set(second.columns) - second.names_seen) if outcomes_columns else []
    require(not unused, f"outcomes_columns= names {listed(unused)}, which the outcomes lack")
    unused = sorted(set(first.columns) - first.names_seen - second.names_seen)
    require(
        not unused,
        f"{forecasts.name} has no column {listed(unused)}; columns= maps your names to ours",
    )
    archive = _assemble(frame, forecasts.name, log)
    for note in archive.notes:
        warnings.warn(f"{archive.name}: {note}", DataWarning, stacklevel=2)
    return archive


def checked(reading: Reading) -> Reading:
    mark = reading.decimal
    require(mark in (None, ".", ","), f"decimal must be '.' or ',', got {mark!r}")
    require_zone(reading.timezone, reading.option("timezone").rstrip("="))
    missing = np.atleast_1d(np.array(reading.missing, dtype=object)).tolist()
    columns = names.renamings(reading.columns)
    return replace(reading, columns=columns, missing=missing, names_seen=set())


def _require_hourly(outcomes: Part, log: Log) -> None:
    """An energy is the same number as its mean power only if its period is an hour."""
    times = outcomes.frame[PLACE].drop_duplicates().sort_values(PLACE)
    hours = times.groupby("site")["valid_time"].diff().min() / pd.Timedelta(hours=1)
    same = f"{log.per_hour} are comparable only for periods of an hour"
    require(not hours < 1, f"{outcomes.name}: {same}, and these are shorter; convert one of them")
    if hours != 1:
        log.note(f"{same}, which these were taken to be; if they are not, convert one of them")


def _assemble(frame: pd.DataFrame, name: str, log: Log) -> Archive:
    if "obs" not in frame:
        frame = frame.assign(obs=np.nan)
    frame = agreeing(frame, PLACE, ["obs"], "outcomes differ between leads", log)
    log.settle((frame["valid_time"] - pd.to_timedelta(frame["lead"], unit="h")).max())
    labels = member_columns(frame)
    if not labels:
        frame = _with_variance(frame, name, log)
    empty = frame[labels or ["mean"]].isna().all(axis=1)
    require(not empty.all(), f"{name}: every forecast is missing")
    if empty.any():
        first = frame[empty].iloc[0]
        log.note(f"dropped {empty.sum():,} rows with no forecast, such as row {first['_row']}")
    frame = frame[~empty].sort_values(KEY, ignore_index=True)
    members = frame[labels].to_numpy(dtype=float) if labels else None
    frame = frame.drop(columns=[*labels, "_file", "_row"])
    if members is not None:
        frame = frame.assign(mean=np.nanmean(members, axis=1), variance=np.nanvar(members, axis=1))
        sizes = np.isfinite(members).sum(axis=1)
        if short := np.sum(sizes < len(labels)):
            log.note(
                f"{short:,} forecasts have fewer than {len(labels)} members, down to "
                f"{sizes.min()}; they are used as they are"
            )
    if log.unit is None or unit_kind(log.unit) == "temperature":
        _refuse_two_scales(frame, name)
    if log.unit and None in log.stated_units and len(log.stated_units) > 1:
        _doubt_the_unit(frame, log.unit, log)
    if unit_kind(log.unit or "") == "speed" and frame["obs"].min() <= -1 < 0 < frame["mean"].min():
        log.note(f"an outcome is {frame['obs'].min():g} {log.unit}; if a code, list it in missing=")
    mentioned = sorted(x for x in log.mentioned_units - {log.unit} if log.unit or unit_kind(x))
    if mentioned and None in log.stated_units:
        log.note(
            f"a title or header speaks of {listed(mentioned)}, which was not taken as a unit; "
            "give the true one in unit= or outcomes_unit="
        )
    frame = frame[[*COLUMNS, *(x for x in frame if x not in COLUMNS)]]
    return Archive(frame, members, name, tuple(log.notes.values()), log.unit)


def _with_variance(frame: pd.DataFrame, name: str, log: Log) -> pd.DataFrame:
    """Point forecasts have variance 0. A gap in a spread is no 0, which would claim certainty."""
    if "variance" not in frame:
        return frame.assign(variance=0.0)
    bare = frame["mean"].notna() & frame["variance"].isna()
    if bare.any():
        cure = "to read every row as a point forecast, remove the spread's columns"
        require(frame["mean"][~bare].count(), f"{name}: the spread is missing in every row; {cure}")
        log.note(
            f"dropped {bare.sum():,} rows with a mean but no spread, such as row "
            f"{frame['_row'][bare].iloc[0]}; {cure}"
        )
    return frame[~bare]


def _refuse_two_scales(frame: pd.DataFrame, name: str) -> None:
    both = frame[["mean", "obs"]].to_numpy()
    if not looks_like_two_scales(both):
        return
    warm = pd.DataFrame({"kelvin": (both > 180).any(axis=1), "celsius": (both < 70).any(axis=1)})
    require(
        not warm.groupby(frame["site"]).any().all(axis=1).any(),
        f"{name}: some values are near {np.median(both[both > 180]):.0f} and others near "
        f"{np.median(both[both < 70]):.0f}: is that kelvin against Celsius? If so, state each "
        "unit, as in unit='K' with outcomes_unit='°C'. If these "
        "are no temperatures, state what they are, as in unit='MW'",
    )


def _doubt_the_unit(frame: pd.DataFrame, unit: str, log: Log) -> None:
    """Where only one side states a unit, note if another unit would halve the errors."""
    known = frame[["mean", "obs"]].dropna()
    if known.empty:
        return

    def error(source: str, target: str) -> float:
        scale, offset = conversion(source, target)
        return float((scale * known["obs"] + offset - known["mean"]).abs().median())

    others = [x for x in units_like(unit) if not x.startswith("0.1")]
    pairs = [(unit, unit), *((x, unit) for x in units_like(unit)), *((unit, x) for x in others)]
    best = min(pairs, key=lambda pair: error(*pair))
    if error(*best) < error(unit, unit) / 2:
        log.note(
            f"forecasts and outcomes were both taken to be in {unit}, but would agree far better "
            f"if in {best[1]} and {best[0]}; state their units with unit= and outcomes_unit="
        )


def looks_like_two_scales(values: Array) -> bool:
    """Whether all values are air temperatures, some in kelvin and some in Celsius."""
    values = values[~np.isnan(values)]
    kelvin, celsius = values[(values > 180) & (values < 340)], values[abs(values + 10) < 80]
    split = kelvin.size and celsius.size and kelvin.size + celsius.size == values.size
    return bool(split and abs(np.median(kelvin) - np.median(celsius) - 273.15) < 45)
