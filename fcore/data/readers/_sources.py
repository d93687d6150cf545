"""Open whatever the user passed, within the limits on size, as plain tables."""

import csv
import glob
import gzip
import importlib
import os
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, Union
from urllib.parse import unquote

import pandas as pd

from ..._core import InputError, listed, require
from . import _grids as grids
from ._text import NO_HEADER, TITLE_ROWS, header_score, read_text
from ._values import Reading, decimal_mark

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Opened: TypeAlias = Union[Path, pd.DataFrame, "Dataset", "DataArray"]
Source: TypeAlias = str | os.PathLike[str] | Opened | Sequence["Source"]

MAX_VALUES = 200_000_000
MAX_TEXT_BYTES = 2_000_000_000
MAX_SHEET_BYTES = 500_000_000
_CURE = "select fewer sites, leads or times"


def expand(source: Source) -> Iterator[tuple[str, Opened]]:
    """Each file or object in ``source``, with a name for messages."""
    if isinstance(source, list | tuple):
        require(source, "the list of files is empty")
        for item in source:
            yield from expand(item)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            found = [x for x in path.rglob("*") if x.is_file() and x.name[0] not in "._"]
        else:
            found = (
                [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))
            )
        require(found, f"{source}: no such file")
        yield from ((str(file), file) for file in sorted(found))
    else:
        known = isinstance(source, pd.DataFrame) or type(source).__module__.startswith("xarray")
        kind = type(source).__name__
        require(known, f"cannot read a {kind}; pass paths, a DataFrame or an xarray object")
        yield f"the {kind}", source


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
    require(values <= MAX_VALUES, f"{values:,} values exceed the limit of {MAX_VALUES:,}; {_CURE}")


def _import(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError):
        raise InputError(
            f"this format needs the '{extra}' extra of dynamic-forecasts, which brings {module}: "
            f"run pip install '.[{extra}]' in the project's folder"
        ) from None


def tables(source: Opened, reading: Reading) -> Iterator[tuple[pd.DataFrame, Reading]]:
    """The tables in one file or object, indexed by row number, each with the options that apply."""
    if isinstance(source, pd.DataFrame):
        reserve(reading.values_read + source.size)
        table = source.reset_index(drop=not any(source.index.names), allow_duplicates=True)
        yield _with_mark(table.set_axis(table.index + 1), reading)
        return
    if not isinstance(source, Path):
        yield _gridded(source, reading)
        return
    with source.open("rb") as file:
        start = file.read(128)
    require(not start.startswith(b"\xd0\xcf\x11\xe0"), "old .xls is not read; save it as .xlsx")
    if start.startswith(b"PAR1"):
        yield _parquet(source, reading)
    elif start.startswith(b"PK\x03\x04"):
        yield _with_mark(_sheet(source, reading), reading)
    elif start.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        xarray, engine = _import("xarray", "netcdf"), "scipy"
        if start.startswith(b"\x89HDF"):
            engine = _import("h5netcdf", "netcdf").__name__
        with xarray.open_dataset(source, engine=engine, decode_timedelta=False) as data:
            yield _gridded(data, reading)
    elif b"GRIB" in start and b"\0" in start:
        yield from _grib(source, reading)
    else:
        yield read_text(_text_bytes(source, start.startswith(b"\x1f\x8b"), reading), reading)


def _with_mark(table: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    """Numbers that were stored as text may have a decimal comma."""
    words = table.head(2000).select_dtypes(include=["object", "str"]).to_numpy().ravel()
    cells = [word.strip() for word in words if isinstance(word, str)]
    commas = any("," in cell for cell in cells)
    mark = reading.decimal or (decimal_mark(cells, False) if commas else None)
    return table, replace(reading, decimal=mark)


def _text_bytes(path: Path, packed: bool, reading: Reading) -> bytes:
    too_large = f"it exceeds the limit of {MAX_TEXT_BYTES:,} bytes of text; {_CURE}"
    require(path.stat().st_size <= MAX_TEXT_BYTES, too_large)
    size, fields = 0, 0
    with gzip.open(path) if packed else path.open("rb") as file:
        while block := file.read(1 << 24):
            size += len(block)
            fields += max(map(block.count, b",;\t|")) + block.count(b"\n")
            require(size <= MAX_TEXT_BYTES, too_large)
            reserve(reading.values_read + fields)
        file.seek(0)
        return file.read()


def _parquet(path: Path, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    with _import("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        reserve(reading.values_read + file.metadata.num_rows * file.metadata.num_columns)
        table = file.read().to_pandas()
    for folder in path.absolute().parents:  # partitions such as site=007, kept as text
        key, equals, value = folder.name.partition("=")
        if not equals:
            break
        table[key] = table.get(key, unquote(value))
    return next(tables(table, reading))


def _sheet(path: Path, reading: Reading) -> pd.DataFrame:
    with zipfile.ZipFile(path) as packed:
        require("xl/workbook.xml" in packed.namelist(), "this zip is no workbook; unpack it first")
        size = sum(part.file_size for part in packed.infolist())
    require(size <= MAX_SHEET_BYTES, f"it unpacks beyond {MAX_SHEET_BYTES:,} bytes; use Parquet")
    _import("openpyxl", "excel")
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path, engine="openpyxl") as book:
        sheets, found = book.sheet_names, {}
        require(
            reading.sheet in (None, *sheets), f"no sheet {reading.sheet}, only {listed(sheets)}"
        )
        for name in sheets if reading.sheet is None else [reading.sheet]:
            cells = book.parse(name, header=None, dtype=object, keep_default_na=False)
            scores = [header_score(row, reading) for row in cells.head(TITLE_ROWS).to_numpy()]
            if any(scores):
                found[name] = cells.iloc[scores.index(max(scores)) :]
    require(found, NO_HEADER)
    require(len(found) == 1, f"choose one of the sheets {listed(found)} with sheet=")
    cells = found.popitem()[1]
    table = cells.iloc[1:].set_axis(cells.iloc[0].fillna(""), axis=1).replace("", None)
    return table.set_axis(table.index + 1).dropna(how="all").infer_objects()


def _gridded(data: "Dataset | DataArray", reading: Reading) -> tuple[pd.DataFrame, Reading]:
    data, ours = grids.select(data, reading)
    reserve(reading.values_read + grids.size(data))
    return grids.flatten(data, ours), replace(reading, nearest=None)


def _grib(path: Path, reading: Reading) -> Iterator[tuple[pd.DataFrame, Reading]]:
    """A control run and its perturbed members are separate cubes, so there may be several."""
    cfgrib, xarray = _import("cfgrib", "grib"), _import("xarray", "grib")
    options = {"indexpath": "", "errors": "raise"}
    try:
        with warnings.catch_warnings(action="ignore"):
            cubes = cfgrib.open_datasets(str(path), backend_kwargs=options, decode_timedelta=True)
    except _import("eccodes", "grib").CodesInternalError as error:
        raise ValueError(error) from error
    if len({frozenset(cube.data_vars) for cube in cubes}) > 1:
        cubes = [xarray.merge(cubes, compat="override", join="outer")]
    for cube in cubes:
        yield _gridded(cube, reading)
