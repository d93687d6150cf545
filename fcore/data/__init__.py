"""Archives of forecasts: the table, its readers, the named data sets and simulated archives."""

from ._archive import Archive, DataWarning
from ._datasets import DataUnavailable, load_dataset
from ._read import read_archive
from ._simulated import simulate_archive, simulated_coefficients

__all__ = [
    "Archive",
    "DataUnavailable",
    "DataWarning",
    "load_dataset",
    "read_archive",
    "simulate_archive",
    "simulated_coefficients",
]
