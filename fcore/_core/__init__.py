"""What every package needs, and that knows nothing of forecasts.

`_checks` has the errors and the checks of arguments, `_running` compiles loops and runs them on
threads or executors, and `_output` shows results and writes files.
"""

import importlib
from collections.abc import Callable

from ._checks import (
    Array,
    DataWarning,
    InputError,
    Rng,
    Seed,
    choice,
    common_shape,
    count,
    floats,
    generator,
    inherits,
    listed,
    number,
    one_each,
    require,
    require_aligned,
    require_memory,
    set_number,
)
from ._output import Display, on_first_compile, replacing
from ._running import (
    flat,
    in_threads,
    inlined,
    kernel,
    progress_bar,
    run_all,
    serial_blas,
    vectorised,
)


def moved_names(package: str, *names: str) -> Callable[[str], object]:
    """A module ``__getattr__`` for public names that a release offered from ``package``.

    They are looked up in `fcore` when asked for, since the package may lie below their home.
    """

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module("fcore"), name)

    return find
