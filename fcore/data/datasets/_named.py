"""The named data sets: two simulated archives, and two real ones from pinned commits."""

import hashlib
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import platformdirs

from ..._core import InputError, Seed, choice
from .._archive import Archive
from ..readers import read_archive
from ._simulated import paper_shaped

Files = dict[str, bytes]


class DataUnavailable(InputError):
    """A real archive could be neither found nor downloaded."""


@dataclass(frozen=True)
class Source:
    url: str
    file: str
    sha256: str  # of the files that are read, one after the other in the order of their names
    parse: Callable[[Files], pd.DataFrame]
    unit: str | None = None
    inside: str = ""  # for a zip, which files to read: GitHub does not keep a zip's bytes stable


def _hannover(files: Files) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # rdata leaves R's dates as days since 1970
        station = rdata.read_rda(io.BytesIO(files[""]))["station"].rename(columns=str)
    noon = pd.to_datetime(station["date"].astype(float) + 0.5, unit="D")
    ours = {"lt": "lead", "obs": "obs", "t2m_mean": "mean", "t2m_sd": "sd"}
    return station[list(ours)].rename(columns=ours).assign(valid_time=noon, site="Hannover")


def _melbourne(files: Files) -> pd.DataFrame:
    def stack(kind: str, marker: bytes) -> pd.DataFrame:
        parts = [data.split(b"\n", 1) for name, data in files.items() if kind in name]
        parts = [part for part in parts if marker in part[0]]
        return pd.read_csv(io.BytesIO(b"\n".join([parts[0][0], *(part[1] for part in parts)])))

    runs = stack("/gefs_", b"gep20.v")
    issued = pd.to_datetime(runs["runtime"])
    in_period = issued.between("2018-09-14", "2020-07-31 18:00") & (issued.dt.hour == 18)
    runs = runs[in_period & runs["fcsthour"].between(3, 120)]
    seen = stack("/Stats", b"Obs wspd").groupby("Data/Time")["Obs wspd"].first()
    return runs.copy().assign(obs=runs["validtime"].map(seen), site="Melbourne")


_TSEMOS = "81f27a932ac5c23f77120a6e1705c9270e125e13"
_IRL = "61206da2921993aaf4acc4ecf7b2688185d04ccc"
REAL = {
    "hannover": Source(
        f"https://raw.githubusercontent.com/jobstdavid/tsEMOS/{_TSEMOS}/data/station.RData",
        "station.RData",
        "b431329fec05f474a127b8616af71c1e91711be25186d776dc30d12eaec96613",
        _hannover,
        "°C",
    ),
    "melbourne": Source(
        f"https://github.com/fit-winds/IRLSetup/archive/{_IRL}.zip",
        f"IRLSetup-{_IRL}.zip",
        "c480dee00ab95ea70abdb44adf96cd55a5c02b61d808dab560ace8aabc9a4c1c",
        _melbourne,
        "m/s",
        inside=r"[^/]+/data/20\d\d/.*/(gefs_\d{8}|Stats[^/]*)\.csv",
    ),
}
DATASETS = ("simulated-temperature", "simulated-wind", *REAL)


def load_dataset(name: str = "simulated-temperature", seed: Seed = 0) -> Archive:
    """Load a named archive.

    ``"simulated-temperature"`` and ``"simulated-wind"`` have the shape of the paper's archive,
    with its test period from 2015-01-22, and depend on ``seed``. ``"hannover"`` (temperature) and
    ``"melbourne"`` (wind) are real. They are read from the folder ``FCORE_DATA`` if that is set,
    and otherwise downloaded once to the user's cache, unless ``FCORE_OFFLINE=1``. Their content is
    verified at every load.

    Raises
    ------
    DataUnavailable
        If a real archive can be neither found nor downloaded.
    """
    choice(name, "the data set", DATASETS)
    if name not in REAL:
        return paper_shaped(name.removeprefix("simulated-"), seed)
    return replace(read_archive(REAL[name].parse(_fetch(name))), name=name, unit=REAL[name].unit)


def _fetch(name: str) -> Files:
    source, folder = REAL[name], os.environ.get("FCORE_DATA")
    cache = os.environ.get("FCORE_CACHE") or platformdirs.user_cache_dir("fcore")
    path = Path(folder or cache) / source.file
    cure = f"Download {source.url} as {source.file} and set FCORE_DATA to its folder."
    if not path.is_file():
        if folder:
            raise DataUnavailable(f"{name} is not in FCORE_DATA. {cure}")
        if os.environ.get("FCORE_OFFLINE", "0") not in ("", "0"):
            raise DataUnavailable(
                f"{name} is not cached, and FCORE_OFFLINE forbids downloads. {cure}"
            )
        from ._download import DownloadError, download  # which is slow to import

        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            download(source.url, path)
        except (DownloadError, InputError, OSError) as error:
            raise DataUnavailable(f"{name} could not be downloaded ({error}). {cure}") from error
    files = _contents(path, source)
    if hashlib.sha256(b"".join(files.values())).hexdigest() == source.sha256:
        return files
    if folder:
        raise InputError(f"{path} does not match its checksum. {cure}")
    path.unlink()
    raise DataUnavailable(
        f"the download of {name} did not match its checksum and was removed. {cure}"
    )


def _contents(path: Path, source: Source) -> Files:
    if not source.inside:
        return {"": path.read_bytes()}
    try:
        with zipfile.ZipFile(path) as packed:
            wanted = sorted(x for x in packed.namelist() if re.fullmatch(source.inside, x))
            return {name: packed.read(name) for name in wanted}
    except (zipfile.BadZipFile, zlib.error):
        return {}
