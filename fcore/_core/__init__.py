"""What every package needs: errors, checks of arguments, threads, progress and atomic files."""

from ._checks import (
    Array,
    Rng,
    Seed,
    choice,
    common_shape,
    count,
    flat,
    floats,
    generator,
    number,
    set_number,
)
from ._errors import DataWarning, InputError, listed, require
from ._files import replacing
from ._jobs import progress_bar, run_all
from ._moved import moved_names
from ._threads import in_threads, inlined, kernel, serial_blas, vectorised

__all__ = [
    "Array",
    "DataWarning",
    "InputError",
    "Rng",
    "Seed",
    "choice",
    "common_shape",
    "count",
    "flat",
    "floats",
    "generator",
    "in_threads",
    "inlined",
    "kernel",
    "listed",
    "moved_names",
    "number",
    "progress_bar",
    "replacing",
    "require",
    "run_all",
    "serial_blas",
    "set_number",
    "vectorised",
]
