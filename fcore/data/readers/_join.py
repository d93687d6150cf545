"""Give each forecast the outcome at its site and valid time."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd

from ..._core import InputError, listed, require
from ._gather import PLACE, require_agreement
from ._reading import Log, Part
from ._sites import ONLY_SITE, is_point_name, likeness, note_distances

_WORTH_A_HINT = pd.Timedelta(minutes=30)


def as_tolerance(tolerance: str | timedelta | None) -> pd.Timedelta:
    if tolerance is None:
        return pd.Timedelta(0)
    with_unit = isinstance(tolerance, timedelta) or any(map(str.isalpha, str(tolerance)))
    try:
        span = pd.Timedelta(tolerance) if with_unit else pd.NaT
    except (TypeError, ValueError):
        span = pd.NaT
    require(
        span >= pd.Timedelta(0),
        f"tolerance must be a time with its unit, such as '10min', got {tolerance!r}",
    )
    return span


def join(forecasts: Part, outcomes: Part, tolerance: pd.Timedelta, log: Log) -> pd.DataFrame:
    frame, known = _on_the_same_sites(forecasts, outcomes, log)
    wanted = frame[PLACE].drop_duplicates()
    if tolerance:
        near = _nearest(wanted, known.dropna(subset="obs"))
        matched = near[near["_gap"] <= tolerance]
        used = len(matched.drop_duplicates(["site", "_reported"]))
    else:
        matched = wanted.merge(known, on=PLACE)
        used = len(matched)
    hint = _hint(wanted, matched, known) if used < len(known) else ""
    if matched.empty:
        raise InputError(
            f"{outcomes.name}: no outcome matches a forecast's site and valid time{hint}. "
            f"Its sites are {listed(known['site'].unique())}, from {known['valid_time'].min()}; "
            f"the forecasts' are {listed(frame['site'].unique())}, "
            f"from {frame['valid_time'].min()}"
        )
    if used < len(known):
        log.note(f"left out {len(known) - used:,} outcomes that match no forecast{hint}")
    matched = matched[[*PLACE, "obs", "_file", "_row"]]
    if "obs" in frame:
        both = pd.concat([frame[matched.columns], matched], ignore_index=True)
        require_agreement(both, PLACE, ["obs"], "the two sources give different outcomes")
    found = frame[PLACE].merge(matched, how="left", on=PLACE)
    return frame.assign(obs=found["obs"].fillna(frame.get("obs", np.nan)))


def _on_the_same_sites(
    forecasts: Part, outcomes: Part, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame, known = forecasts.frame, outcomes.frame
    if forecasts.place and known["site"].nunique() > 1:
        frame = frame.assign(site=forecasts.place)
    ours, theirs = frame["site"].unique(), known["site"].unique()
    if len(ours) == len(theirs) == 1 and ONLY_SITE in (ours[0], theirs[0]):
        site = theirs[0] if ours[0] == ONLY_SITE else ours[0]
        called = [forecasts.place or ours[0], outcomes.place or theirs[0]]
        named = {likeness(x) for x in called if x != ONLY_SITE and not is_point_name(x)}
        if len(named) > 1:
            log.note("the forecasts for '{}' were given the outcomes of '{}'".format(*called))
        for here, there in zip(forecasts.points.values(), outcomes.points.values(), strict=False):
            note_distances({site: here}, {site: there}, log)
        return frame.assign(site=site), known.assign(site=site)
    note_distances(forecasts.points, outcomes.points, log)
    lacking = {likeness(site): site for site in sorted(set(ours) - set(theirs))}
    spare = sorted(set(theirs) - set(ours))
    respelled = {site: lacking.pop(likeness(site)) for site in spare if likeness(site) in lacking}
    for site, spelling in respelled.items():
        log.note(
            f"the outcomes' site '{site}' was taken as the forecasts' '{spelling}'", "respelled"
        )
    return frame, known.assign(site=known["site"].replace(respelled))


def _nearest(wanted: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """For each wanted site and time the nearest report, and the ``_gap`` to it."""
    known = known.assign(_reported=known["valid_time"])
    left, right = (x.astype({"site": object}).sort_values("valid_time") for x in (wanted, known))
    near = pd.merge_asof(left, right, on="valid_time", by="site", direction="nearest")
    near["_gap"] = (near["_reported"] - near["valid_time"]).abs()
    return near.astype({"site": wanted["site"].dtype})


def _hint(wanted: pd.DataFrame, matched: pd.DataFrame, known: pd.DataFrame) -> str:
    """The tolerance that would serve the forecasts that are left without an outcome."""
    unserved = pd.concat([wanted, matched[PLACE]]).drop_duplicates(keep=False)
    gaps = _nearest(unserved, known.dropna(subset="obs"))["_gap"]
    gaps = gaps[gaps <= _WORTH_A_HINT]
    if gaps.empty:
        return ""
    minutes = 5 * math.ceil(gaps.max() / pd.Timedelta(minutes=5))
    return f"; tolerance='{minutes}min' would give {len(gaps):,} valid times their nearest report"
