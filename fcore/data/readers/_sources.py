"""Find the files that the user means, and guard their opening: errors, extras and size."""

import csv
import glob
import importlib
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, Union

import pandas as pd

from ..._core import InputError, require

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Opened: TypeAlias = Union[Path, pd.DataFrame, "Dataset", "DataArray"]
Source: TypeAlias = str | os.PathLike[str] | Opened | Sequence["Source"]

MAX_VALUES = 200_000_000
SELECT_FEWER = "select fewer sites, leads or times"
# What programs leave beside data: indexes, checksums, lock files and the like.
_SIDECAR = re.compile(
    r"~\$.*|.*\.(idx|index|md5|sha\d*|crc|ipynb|py)|(readme|licen[cs]e)(\.\w+)?"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)


def expand(source: Source) -> Iterator[tuple[str, Opened]]:
    """Each file or object in ``source``, with a name for messages."""
    if isinstance(source, list | tuple):
        require(source, "the list of files is empty")
        for item in source:
            yield from expand(item)
    elif isinstance(source, str | os.PathLike):
        found = _files(Path(source).expanduser())
        require(found, f"{source}: no such file")
        yield from ((str(file), file) for file in sorted(found))
    else:
        known = isinstance(source, pd.DataFrame) or type(source).__module__.startswith("xarray")
        kind = type(source).__name__
        require(known, f"cannot read a {kind}; pass paths, a DataFrame or an xarray object")
        yield f"the {kind}", source


def _files(path: Path) -> set[Path]:
    if path.is_dir():
        require(
            not any((path / x).exists() for x in (".zgroup", "zarr.json")),
            f"{path}: Zarr is not supported; open it with xarray, and pass the Dataset",
        )
        found = [x for x in path.rglob("*") if x.is_file() and not _hidden(x.relative_to(path))]
    elif path.exists():
        return {path}
    else:
        matches = map(Path, glob.glob(str(path), recursive=True))
        found = [file for match in matches if match.exists() for file in _files(match)]
    return {file for file in found if not _SIDECAR.fullmatch(file.name)}


def _hidden(path: Path) -> bool:
    return path.name.startswith("_") or any(x.startswith((".", "__")) for x in path.parts)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put the file's name before each error. Parsers raise many kinds on a damaged file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, EOFError, ValueError, KeyError, csv.Error, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: cannot be read; is it damaged or cut off? ({error})") from error


def reserve(values: int) -> None:
    require(
        values <= MAX_VALUES,
        f"{values:,} values exceed the limit of {MAX_VALUES:,}; {SELECT_FEWER}",
    )


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError):
        raise InputError(
            f"this format needs the '{extra}' extra of dynamic-forecasts, which brings {module}: "
            f"run pip install '.[{extra}]' in the project's folder"
        ) from None
