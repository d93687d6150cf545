"""Long runs: a progress bar, and independent jobs on any executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


def progress_bar(total: int, label: str) -> tqdm:
    """Shown after two seconds, and only on a terminal, so it never reaches a built page."""
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=None)


def run_all(
    function: Callable[[Item], Result], items: Sequence[Item], executor: Executor | None, label: str
) -> list[Result | Exception]:
    """The result for each item, in order, or the exception that it raised."""
    futures = []
    results: list[Result | Exception] = []
    try:
        if executor is not None:
            for item in items:
                futures.append(executor.submit(function, item))
        with progress_bar(len(items), label) as bar:
            for i, item in enumerate(items):
                try:
                    results.append(futures[i].result() if futures else function(item))
                except Exception as error:
                    results.append(error)
                bar.update()
    finally:  # after Ctrl-C, the jobs that are still waiting must not run
        for future in reversed(futures[len(results) :]):
            future.cancel()
    return results
