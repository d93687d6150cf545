"""Run kernels on slices of their work in threads.

Numba's own ``parallel=True`` is avoided: depending on its threading layer it aborts when called
from two threads or after a fork, and fits must run inside any executor.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numba
from threadpoolctl import ThreadpoolController


def in_threads(work: Callable[[slice], None], size: int, chunk: int) -> None:
    """Call ``work`` on slices that cover ``range(size)``. NUMBA_NUM_THREADS caps the threads."""
    parts = [slice(start, min(start + chunk, size)) for start in range(0, size, chunk)]
    threads = min(len(parts), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        for part in parts:
            work(part)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, parts))


_libraries = cache(ThreadpoolController)
_lock = threading.Lock()
_undo: list[Callable[[], None]] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. Its idle threads spin, which starves the kernels between products,
    and its sums depend on their number."""
    with _lock:
        _undo.append(_libraries().limit(limits=1, user_api="blas").restore_original_limits)
    try:
        yield
    finally:
        with _lock:  # last in, first out, whichever thread leaves, so the first setting returns
            _undo.pop()()
