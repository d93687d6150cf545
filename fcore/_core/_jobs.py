"""Long runs: a progress bar, and independent jobs on any executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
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
    if executor is None:
        jobs: list[Callable[[], Result]] = [partial(function, item) for item in items]
    else:
        jobs = [executor.submit(function, item).result for item in items]
    results: list[Result | Exception] = []
    with progress_bar(len(items), label) as bar:
        for job in jobs:
            try:
                results.append(job())
            except Exception as error:
                results.append(error)
            bar.update()
    return results
