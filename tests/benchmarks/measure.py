"""Timing and memory for the benchmarks. Memory is read from /proc, so it needs Linux."""

import ctypes
import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from fcore.models.extensions._rules import process_rule


def seconds(call, repeats=3):
    """The best of a few runs, so that compiling and a busy moment do not count."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def afresh(call):
    """Or a repeat would be faster than a user's first solve."""

    def run():
        process_rule.cache_clear()
        return call()

    return run


def _megabytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _measured(prepare, arguments, repeats):
    call = prepare(*arguments)
    ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # restart the peak from here
    before, first = _megabytes("VmRSS"), seconds(call, 1)
    peak = _megabytes("VmHWM")
    return min([first, *(seconds(call, 1) for _ in range(repeats - 1))]), peak - before, peak


def alone(prepare, *arguments, repeats=2):
    """Run what ``prepare`` returns in a new process: seconds, MB that it adds, and peak MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, prepare, arguments, repeats).result()


def duration(value):
    unit, name = next(x for x in [(1, "s"), (1e-3, "ms"), (0, "µs")] if value >= x[0])
    return f"{value / (unit or 1e-6):.3g} {name}"


def faster(work, peer, ours, theirs, target=None):
    verdict = "met" if theirs / ours >= (target or 0) else "missed"
    ratio = f"{theirs / ours:,.0f}" if theirs > 100 * ours else f"{theirs / ours:.1f}"
    return (
        work,
        duration(ours),
        f"{peer}: {duration(theirs)}",
        f"{ratio}x as fast",
        f"{target:,}x, {verdict}" if target else "",
    )


def at_most(work, ours, peer, ratio, target, what="as long"):
    return (
        work,
        ours,
        peer,
        f"{ratio:.2f}x {what}",
        f"at most {target}x, {'met' if ratio <= target else 'missed'}",
    )


def scaling(work, prepare, size):
    """Ten times the work should take ten times the time and memory."""
    (small, small_mb, _), (large, large_mb, _) = (alone(prepare, n) for n in (size, 10 * size))
    return (
        work.format(10 * size),
        f"{duration(large)}, {large_mb:,.0f} MB",
        f"a tenth of it: {duration(small)}, {small_mb:,.0f} MB",
        f"{large / small:.1f}x the time, {large_mb / max(small_mb, 1):.1f}x the memory",
        "linear",
    )
