"""Archives of forecasts: the table, its readers, the named data sets and simulated archives."""

from .._core import moved_names
from ._archive import KEY, Archive, Time, hours_since_1970, instant, require_archive
from ._units import canonical_unit, conversion, usual_factors
from .datasets import (
    DATASETS,
    DataUnavailable,
    load_dataset,
    simulate_archive,
    simulated_coefficients,
)
from .readers import blaming, decode_text, expand, looks_like_two_scales, read_archive

__all__ = [
    "DATASETS",
    "KEY",
    "Archive",
    "DataUnavailable",
    "Time",
    "blaming",
    "canonical_unit",
    "conversion",
    "decode_text",
    "expand",
    "hours_since_1970",
    "instant",
    "load_dataset",
    "looks_like_two_scales",
    "read_archive",
    "require_archive",
    "simulate_archive",
    "simulated_coefficients",
    "usual_factors",
]

__getattr__ = moved_names(__name__, "DataWarning")
