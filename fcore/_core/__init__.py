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
    inherits,
    number,
    one_each,
    require_memory,
    set_number,
)
from ._errors import DataWarning, InputError, listed, require
from ._files import replacing
from ._jobs import progress_bar, run_all
from ._kernels import inlined, kernel, on_first_compile, vectorised
from ._labels import require_aligned
from ._moved import moved_names
from ._threads import in_threads, serial_blas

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
    "inherits",
    "inlined",
    "kernel",
    "listed",
    "moved_names",
    "number",
    "on_first_compile",
    "one_each",
    "progress_bar",
    "replacing",
    "require",
    "require_aligned",
    "require_memory",
    "run_all",
    "serial_blas",
    "set_number",
    "vectorised",
]
