"""Compile kernels, and run them on slices of their work in threads.

Numba's own ``parallel=True`` is avoided: depending on its threading layer it aborts when called
from two threads or after a fork, and fits must run inside any executor.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numba

# Numba's cache does not notice a change in another file, so a kernel calls only its own file's.
_jit: Any = partial(numba.njit, cache=True, nogil=True, error_model="numpy")
kernel = _jit(fastmath={"contract"})
inlined = _jit(fastmath={"contract"}, forceinline=True)
vectorised = _jit(
    fastmath={"contract", "reassoc", "nnan", "nsz"}, forceinline=True
)  # sums in any order


def in_threads(work: Callable[[slice], Any], size: int, chunk: int) -> None:
    """Call ``work`` on slices that cover ``range(size)``. NUMBA_NUM_THREADS caps the threads."""
    parts = [slice(start, min(start + chunk, size)) for start in range(0, size, chunk)]
    threads = min(len(parts), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        for part in parts:
            work(part)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, parts))
