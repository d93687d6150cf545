"""Find the files that the user means, and open each as a plain `Table`.

`expand` turns a source into its files. `open_table` knows a file by its first bytes, whatever it is
called. Text goes on to `_text`, and grids to `_grids`. A format that we cannot read is named, with
a way round.
"""

import csv
import glob
import gzip
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..._core import InputError, listed, require
from . import _names as names
from ._grids import read_grid
from ._table import SELECT_FEWER, Reading, Table, decimal_mark, import_extra, reserve, text
from ._text import NO_HEADER, TITLE_ROWS, header_score, read_text, read_titles

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Opened: TypeAlias = Union[Path, pd.DataFrame, "Dataset", "DataArray"]
Source: TypeAlias = str | os.PathLike[str] | Opened | Sequence["Source"]

# What programs leave beside data: indexes, checksums, lock files and the like.
_SIDECAR = re.compile(
    r"~\$.*|.*\.(idx|index|md5|sha\d*|crc|ipynb|py)|(readme|licen[cs]e)(\.\w+)?"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)

MAX_TEXT_BYTES = 2_000_000_000
MAX_SHEET_BYTES = 500_000_000
_CONTAINERS = (b"CDF", b"\x89HDF", b"PAR1", b"PK", b"\x1f\x8b")  # these may mention GRIB early on
_AS_CSV = "save it as CSV, or pass a DataFrame"
_UNSUPPORTED = [
    (rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])', "JSON", f"{_AS_CSV} (Open-Meteo: format=csv)"),
    (rb"\s*<[?!a-zA-Z]", "HTML or XML", f"if it is no page of errors, {_AS_CSV}"),
    (rb"CDF\x05", "NetCDF in the form CDF-5", "convert it with nccopy -k nc4"),
    (rb"\xd0\xcf\x11\xe0", "old .xls", "save it as .xlsx"),
    (rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!", "this compression", "unpack it first"),
    (rb"GRIB|CDF[\x01\x02]|\x89HDF|PAR1", "gzip around this format", "unpack it first"),
    (rb"ARROW1|FEA1|BUFR|RDX|SQLite|MATLAB|%PDF|\x93NUMPY|\x80[\x02-\x05]", "this format", _AS_CSV),
]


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


# Formats


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(128)


def is_grib(path: Path) -> bool:
    start = _start(path)
    return b"GRIB" in start and b"\0" in start and not start.startswith(_CONTAINERS)


def open_table(source: Opened, reading: Reading) -> Table:
    """The table in an object, or in a file that is not GRIB."""
    if isinstance(source, pd.DataFrame):
        return _frame(source, reading)
    if not isinstance(source, Path):
        return read_grid(source, reading)
    start = _start(source)
    if start.startswith(b"PAR1"):
        table = _parquet(source, reading)
    elif start.startswith(b"PK\x03\x04"):
        table = _sheet(source, reading)
    elif start.startswith((b"CDF\x01", b"CDF\x02")):
        table = _netcdf(source, "scipy", reading)
    elif start.startswith(b"\x89HDF"):
        table = _netcdf(source, import_extra("h5netcdf", "netcdf").__name__, reading)
    else:
        table = _delimited(source, start.startswith(b"\x1f\x8b"), reading)
    table.path = source
    return table


def _frame(frame: pd.DataFrame, reading: Reading) -> Table:
    reserve(reading.log.values_read + frame.size)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        roles = {names.role(name, reading.columns) for name in frame.columns}
        dated = roles & {"valid_time", "valid_date", "time", "date"}
        if not dated and not {"issue_time", "lead"} <= roles:
            frame = frame.rename_axis("valid_time")
    cells = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    return _with_mark(cells.set_axis(cells.index + 1), reading)


def _with_mark(cells: pd.DataFrame, reading: Reading) -> Table:
    """Numbers that were stored as text may have a decimal comma."""
    textual = [dtype.kind == "O" for dtype in cells.dtypes]
    sample = cells.head(2000).loc[:, textual].to_numpy().ravel()
    words = [word.strip() for word in sample if isinstance(word, str)]
    commas = any("," in word for word in words)
    mark = reading.decimal or (decimal_mark(words, False) if commas else None)
    return Table(cells, reading, decimal=mark)


def _delimited(path: Path, packed: bool, reading: Reading) -> Table:
    too_large = f"it exceeds the limit of {MAX_TEXT_BYTES:,} bytes of text; {SELECT_FEWER}"
    require(path.stat().st_size <= MAX_TEXT_BYTES, too_large)
    size, fields = 0, 0
    with gzip.open(path) if packed else path.open("rb") as file:
        while block := file.read(1 << 24):
            size += len(block)
            fields += _count_fields(block)
            require(size <= MAX_TEXT_BYTES, too_large)
            reserve(reading.log.values_read + fields)
        file.seek(0)
        data = file.read()
    try:
        return read_text(data, reading)
    except (InputError, csv.Error):
        # Asked only now, since a title above a good table may begin like another format.
        in_r = path.suffix.lower() in (".rda", ".rdata", ".rds")  # R packs these in several ways
        require(not in_r, "R data is not supported; in R, save it with write.csv")
        for signature, kind, cure in _UNSUPPORTED:
            require(not re.match(signature, data), f"{kind} is not supported; {cure}")
        raise


def _count_fields(block: bytes) -> int:
    lines, delimiters = block.count(b"\n"), max(map(block.count, b",;\t|"))
    if delimiters < max(lines, 1):  # too few for a table, so runs of spaces part the fields
        space = np.frombuffer(block, np.uint8) == ord(" ")
        delimiters = int(np.count_nonzero(space[:-1] & ~space[1:]))
    return lines + delimiters


def _parquet(path: Path, reading: Reading) -> Table:
    with import_extra("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        reserve(reading.log.values_read + file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    for folder in path.absolute().parents:  # partitions such as site=007, kept as text
        key, equals, value = folder.name.partition("=")
        if not equals:
            break
        frame[key] = frame.get(key, unquote(value))
    return _frame(frame, reading)


def _sheet(path: Path, reading: Reading) -> Table:
    with zipfile.ZipFile(path) as packed:
        require("xl/workbook.xml" in packed.namelist(), "this zip is no workbook; unpack it first")
        size = sum(part.file_size for part in packed.infolist())
    require(size <= MAX_SHEET_BYTES, f"it unpacks beyond {MAX_SHEET_BYTES:,} bytes; use Parquet")
    import_extra("openpyxl", "excel")
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path, engine="openpyxl") as book:
        sheets, found = book.sheet_names, {}
        require(
            reading.sheet in (None, *sheets), f"no sheet {reading.sheet}, only {listed(sheets)}"
        )
        for name in sheets if reading.sheet is None else [reading.sheet]:
            grid = book.parse(name, header=None, dtype=object, keep_default_na=False)
            scores = [header_score(row, reading) for row in grid.head(TITLE_ROWS).to_numpy()]
            if any(scores):
                found[name] = grid, scores.index(max(scores))
    require(found, NO_HEADER.format(reading.option("columns")))
    option = reading.option("sheet")
    require(len(found) == 1, f"choose one of the sheets {listed(found)} with {option}")
    grid, header = found.popitem()[1]
    cells = grid.iloc[header + 1 :].set_axis(text(grid.iloc[header]), axis=1)
    cells = cells.where(cells != "", None).dropna(how="all").infer_objects()
    table = _with_mark(cells.set_axis(cells.index + 1), reading)
    read_titles([text(row).tolist() for _, row in grid.head(header).iterrows()], table)
    return table


def _netcdf(path: Path, engine: str, reading: Reading) -> Table:
    xarray = import_extra("xarray", "netcdf")
    with xarray.open_dataset(path, engine=engine, decode_cf=False) as stored:
        try:
            data = xarray.decode_cf(stored, decode_timedelta=False)
        except (ValueError, ImportError) as error:
            axes = [x.attrs for x in stored.variables.values() if "since" in str(x.attrs)]
            if not axes:
                raise
            raise InputError(
                f"times in '{axes[0].get('units')}' on the {axes[0].get('calendar', 'standard')} "
                "calendar are not supported; give them real dates with xarray, as its "
                "convert_calendar does, and pass the Dataset"
            ) from error
        return read_grid(data, reading)
