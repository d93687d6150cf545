"""Read forecasts and outcomes from any number of sources into one checked archive."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from ..._core import DataWarning, listed, require
from .._archive import Archive, Time
from .._units import canonical_unit
from . import _names as names
from ._assemble import assemble
from ._gather import gather
from ._join import as_tolerance, join
from ._reading import Log, Places, Reading
from ._sources import Source
from ._zones import require_zone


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
    tolerance: str | timedelta | None = None,
    outcomes_columns: Mapping[str, str] | None = None,
    outcomes_variable: str | None = None,
    outcomes_unit: str | None = None,
    outcomes_timezone: str | None = None,
    outcomes_dayfirst: bool | None = None,
    outcomes_decimal: str | None = None,
    outcomes_encoding: str | None = None,
    outcomes_missing: Sequence[str | float] | None = None,
    outcomes_sheet: str | None = None,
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
    outcomes_unit
        The unit of outcomes that state none, in either source. They are converted.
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
    own = {
        "columns": outcomes_columns,
        "variable": outcomes_variable,
        "timezone": outcomes_timezone,
        "dayfirst": outcomes_dayfirst,
        "decimal": outcomes_decimal,
        "encoding": outcomes_encoding,
        "missing": outcomes_missing,
        "sheet": outcomes_sheet,
    }
    own = {name: value for name, value in own.items() if value is not None}
    if outcomes is None:
        require(tolerance is None, "tolerance= needs a source in outcomes=")
        require(not own, f"{listed(f'outcomes_{x}=' for x in own)} needs a source in outcomes=")
    options = Reading(
        Log(),
        {} if columns is None else columns,
        variable=variable,
        unit=unit,
        outcomes_unit=outcomes_unit,
        nearest=nearest,
        issue_time=issue_time,
        timezone=timezone,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
        interval=interval,
        sheet=sheet,
    )
    first = _checked(options)
    second = _checked(_for_outcomes(options, own))
    within = as_tolerance(tolerance)
    forecasts = gather(source, first)
    if outcomes is not None:
        second.forecast_variable = variable or forecasts.variable
        known = gather(outcomes, second, several_sites=forecasts.frame["site"].nunique() > 1)
        forecasts.frame = join(forecasts, known, within, first.log)
        forecasts.unit = forecasts.unit or known.unit
        _note_dates_alone(forecasts.frame, second)
    _account_for_options(forecasts.name, first, second)
    archive = assemble(forecasts.frame, forecasts.name, forecasts.unit, first.log)
    for note in archive.notes:
        warnings.warn(f"{archive.name}: {note}", DataWarning, stacklevel=2)
    return archive


def _for_outcomes(options: Reading, own: Mapping[str, object]) -> Reading:
    """``variable`` is left out: it is only a hint, as the outcomes may well name it otherwise."""
    reading = replace(options, variable=None, issue_time=None, outcomes=True, own=set(own))
    for name, value in own.items():
        setattr(reading, name, value)
    return reading


def _checked(reading: Reading) -> Reading:
    mark = reading.decimal
    require(mark in (None, ".", ","), f"decimal must be '.' or ',', got {mark!r}")
    require_zone(reading.timezone, reading.option("timezone").rstrip("="))
    return replace(
        reading,
        columns=names.renamings(reading.columns),
        missing=np.atleast_1d(np.array(reading.missing, dtype=object)).tolist(),
        unit=None if reading.unit is None else canonical_unit(reading.unit),
        outcomes_unit=reading.outcomes_unit and canonical_unit(reading.outcomes_unit),
        names_seen=set(),
    )


def _note_dates_alone(frame: pd.DataFrame, outcomes: Reading) -> None:
    if outcomes.dates_alone and frame["valid_time"].dt.time.nunique() > 1:
        outcomes.log.note(
            "the outcomes have dates alone, and were joined to the forecasts for midnight only; "
            "if they are daily values, they do not verify forecasts for an hour"
        )


def _account_for_options(name: str, forecasts: Reading, outcomes: Reading) -> None:
    """An option that did nothing, or more than was likely meant, is a sign of a misread."""
    seen = forecasts.names_seen | outcomes.names_seen
    if "columns" in outcomes.own:
        seen = forecasts.names_seen
        unused = sorted(set(outcomes.columns) - outcomes.names_seen)
        require(not unused, f"outcomes_columns= names {listed(unused)}, which the outcomes lack")
    unused = sorted(set(forecasts.columns) - seen)
    require(not unused, f"{name} has no column {listed(unused)}; columns= maps your names to ours")
    sharing = [forecasts] if "timezone" in outcomes.own else [forecasts, outcomes]
    if forecasts.timezone not in (None, "UTC"):
        moved = sum(x.timezone_used for x in sharing)
        if moved == 2:
            forecasts.log.note(
                "timezone= moved both the forecasts and the outcomes; give the outcomes' zone in "
                "outcomes_timezone=, and timezone= only if the forecasts are in local time too"
            )
        elif not moved and any(x.timezone_overruled for x in sharing):
            forecasts.log.note("timezone= was not used, since GRIB and CF times are in UTC")
