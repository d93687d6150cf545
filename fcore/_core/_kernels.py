"""How loops are compiled.

Numba's cache notices a change only in a kernel's own file. So a kernel calls no other file's
functions.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

import numba
from numba.core import event

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IN_ORDER = {"contract"}
_ANY_ORDER = {"contract", "reassoc", "nnan", "nsz"}
# With no way in from Python, and no arrays of its own to count, a function compiles much sooner.
_INNER = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}


def _compiled(
    function: Callable[Arguments, Result], **options: object
) -> Callable[Arguments, Result]:
    return numba.jit(function, nopython=True, error_model="numpy", no_cfunc_wrapper=True, **options)  # type: ignore[call-overload]


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A loop that Python calls. It is compiled at first use, and runs beside other threads."""
    try:
        return _compiled(function, fastmath=_IN_ORDER, nogil=True, cache=True)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return _compiled(function, fastmath=_IN_ORDER, nogil=True)


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A part of a kernel. Python cannot call it, and it cannot make arrays."""
    return _compiled(function, fastmath=_IN_ORDER, **_INNER)


def vectorised(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A part of a kernel that meets no NaN, and may add in any order, several terms at a time."""
    return _compiled(function, fastmath=_ANY_ORDER, **_INNER)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call ``announce`` once, if a kernel has to be compiled."""
    waiting = [announce]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
