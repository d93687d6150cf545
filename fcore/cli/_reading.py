"""The options of `read_archive`, as flags."""

import argparse
from typing import Any


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, got {text!r}") from None


def _renaming(text: str) -> tuple[str, str]:
    theirs, _, ours = text.rpartition("=")
    if not theirs:
        raise argparse.ArgumentTypeError(f"expected YOURS=OURS, such as Messwert=obs, got {text!r}")
    return theirs, ours


READING: dict[str, dict[str, Any]] = {
    "outcomes": {"metavar": "FILE", "help": "take the outcomes from this file"},
    "columns": {
        "type": _renaming,
        "action": "append",
        "metavar": "YOURS=OURS",
        "help": "rename a column; repeatable",
    },
    "variable": {"help": "the variable to read, or 'wind' for the speed from u and v"},
    "nearest": {
        "type": numbers,
        "action": "append",
        "metavar": "LAT,LON",
        "help": "keep the nearest grid point; repeatable",
    },
    "issue_time": {"metavar": "TIME", "help": "the run's time, or 'first', if the file has none"},
    "timezone": {"metavar": "ZONE", "help": "the zone of times with no offset (default: UTC)"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02 is in February"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark"},
    "encoding": {"help": "the text's encoding, such as cp1250"},
    "missing": {"action": "append", "metavar": "CODE", "help": "a code for a gap; repeatable"},
    "interval": {"type": float, "metavar": "P", "help": "the probability between lower and upper"},
    "sheet": {"help": "the sheet of a workbook"},
}
