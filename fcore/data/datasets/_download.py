"""Fetch one file over a connection that may be slow, busy or cut."""

import time
from pathlib import Path

import requests
import urllib3

from ..._core import progress_bar, replacing

TRIES = 4
SECONDS = 600.0  # for all tries together
FIRST_PAUSE = 1.0
_BUSY = (408, 429, 500, 502, 503, 504)


class DownloadError(Exception):
    """Why a file could not be had, and how long to wait before trying again, if that may help."""

    def __init__(self, reason: str, wait: float | None = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


def download(url: str, path: Path) -> None:
    """The file appears whole or not at all."""
    deadline = time.monotonic() + SECONDS
    for tries in range(1, TRIES + 1):
        try:
            return _try_once(url, path, deadline)
        except DownloadError as error:
            pause = max(error.wait or 0, FIRST_PAUSE * 2 ** (tries - 1))
            if error.wait is None or tries == TRIES or time.monotonic() + pause > deadline:
                raise DownloadError(f"{error}, on try {tries}") from error
            time.sleep(pause)


def _try_once(url: str, path: Path, deadline: float) -> None:
    patience = max(min(30, deadline - time.monotonic()), 0.01)
    try:
        response = requests.get(url, stream=True, timeout=(min(10, patience), patience))
    except requests.RequestException as error:
        raise DownloadError(f"no connection: {type(error).__name__}") from error
    with response:
        if not response.ok:
            asked = response.headers.get("Retry-After", "")
            wait = float(asked) if asked.isdecimal() else 0.0
            reason = f"the server answered {response.status_code} {response.reason}"
            raise DownloadError(reason, wait if response.status_code in _BUSY else None)
        size = int(response.headers.get("Content-Length", 0))
        with (
            replacing(path) as draft,
            draft.open("wb") as file,
            progress_bar(size, path.name) as bar,
        ):
            bar.unit, bar.unit_scale = "B", True
            try:
                # read1 returns whatever has come, so that a trickle cannot outlast the deadline.
                while block := response.raw.read1(1 << 16, decode_content=True):
                    bar.update(file.write(block))
                    if time.monotonic() > deadline:
                        raise DownloadError(f"it took over {SECONDS:g} s", None)
            except urllib3.exceptions.HTTPError as error:
                raise DownloadError("the connection was cut or stalled") from error
