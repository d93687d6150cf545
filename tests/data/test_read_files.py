"""Folders, headers, formats that are not read, and limits."""

import bz2
import gzip

import pytest

from fcore import DataWarning, InputError, read_archive
from fcore.data import decode_text
from fcore.data.readers import _files, _table

RUN = "valid_time,lead,mean,sd\n2024-07-01,24,5,1\n"


@pytest.mark.parametrize("pattern", ["", "*", "**/*"])
def test_what_programs_leave_beside_the_data_is_skipped(write, tmp_path, pattern):
    write("2024/run.csv", RUN)
    write(".ipynb_checkpoints/run-checkpoint.csv", RUN.replace(",5,", ",6,"))
    for name in ("run.grib.923a8.idx", "run.index", "~$run.xlsx", "Thumbs.db", "README.md"):
        write(name, b"\0 no data")
    assert read_archive(tmp_path / pattern).mean == [5]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_quoted_header_with_a_unit(read, delimiter):
    content = '"Zeit (UTC)","lead","mean","sd"\n"2024-07-01 06:00",24,5,1\n'.replace(",", delimiter)
    assert read(content, columns={"Zeit (UTC)": "valid_time"}).valid_time.hour == [6]


@pytest.mark.parametrize("title", ["Report by date and hour", "Run date,2024-06-30", "Year,2024"])
def test_a_title_is_not_taken_for_the_header(read, write, title):
    seen = write("seen.csv", f"{title}\ntime,wind\n2024-07-01 00:00,4\n")
    assert read(RUN, outcomes=seen).obs == [4]


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("run.json", '{"latitude":52.5,"hourly":{"time":["2024-07-01T00:00"],"t":[18]}}', "JSON"),
        ("run.json", '[\n {"valid_time": "2024-07-01", "lead": 24}\n]', "JSON"),
        ("run.rda", bz2.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        ("run.RData", gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        ("run.nc", b"CDF\x05" + bytes(60), "CDF-5"),
        ("run.grib2.bz2", bz2.compress(b"GRIB\0\0"), "this compression"),
        ("run.nc.gz", gzip.compress(b"CDF\x01" + bytes(60)), "gzip around this format"),
        ("run.csv", "<!DOCTYPE html>\n<html>Too many requests</html>", "HTML or XML"),
        ("run.xls", b"\xd0\xcf\x11\xe0" + bytes(60), "old .xls"),
        ("run.feather", b"ARROW1\0\0", "this format"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 25 else "",
)
def test_other_formats_are_not_called_damaged(read, name, content, kind):
    with pytest.raises(InputError, match=f"{kind} is not supported; "):
        read(content, name)


@pytest.mark.parametrize("gap", [" ", "     "])
def test_fields_between_spaces_count_towards_the_limit(read, monkeypatch, gap):
    content = RUN.replace(",", gap)
    monkeypatch.setattr(_table, "MAX_VALUES", 8)
    assert read(content).mean == [5]
    monkeypatch.setattr(_table, "MAX_VALUES", 7)
    monkeypatch.setattr(_files, "read_text", None)  # refused before any of it is parsed
    with pytest.raises(InputError, match="8 values exceed the limit of 7"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_is_decoded_by_its_marks(encoding):
    assert decode_text("site = 'Malmö'".encode(encoding)) == "site = 'Malmö'"


def test_a_guessed_code_page_is_reported():
    with pytest.warns(DataWarning, match="read as cp1252"):
        assert decode_text("Malmö".encode("cp1252")) == "Malmö"
