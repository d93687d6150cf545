"""Write files whole or not at all."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..models._inputs import InputError, require

VERSION = 1  # of saved fits; every earlier version must go on loading


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a file beside ``path`` to write, which takes its place if no error occurs."""
    target = Path(path).expanduser().resolve()
    require(not target.exists() or target.is_file(), f"cannot write {path}: it is not a plain file")
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        draft.touch()
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()


def write_json(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def to_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.reset_index()
    return table.astype(object).where(table.notna(), None).to_dict("records")
