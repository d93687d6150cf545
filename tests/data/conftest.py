"""Small files, made in each test's own folder."""

from pathlib import Path

import numpy as np
import pytest

from fcore import read_archive


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, name="forecasts.csv", **options):
        return read_archive(write(name, content), **options)

    return read


@pytest.fixture
def open_meteo(write):
    """A file laid out as Open-Meteo's, with a control run and two members, for two hours."""

    def open_meteo(name, variable, unit, values, day=1, place="52.5,13.4", offset=0):
        header = ",".join(f"{variable}{x} ({unit})" for x in ("", "_member01", "_member02"))
        rows = [f"2024-07-0{day}T0{hour}:00,{','.join(map(str, values))}\n" for hour in (0, 1)]
        return write(
            name,
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
            f"{place},38.0,{offset},GMT,GMT\n\ntime,{header}\n" + "".join(rows),
        )

    return open_meteo


@pytest.fixture
def grib(tmp_path):
    """Write fields, each of one value, on a grid of 52 and 53 N by 13 and 14 E."""
    import eccodes

    grid = {
        "Ni": 2,
        "Nj": 2,
        "latitudeOfFirstGridPointInDegrees": 53,
        "latitudeOfLastGridPointInDegrees": 52,
        "longitudeOfFirstGridPointInDegrees": 13,
        "longitudeOfLastGridPointInDegrees": 14,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }

    def grib(name, fields):
        """A field is a short name, a member (None for a run with no number), a value, and keys."""
        path = Path(tmp_path, name)
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as file:
            for short_name, number, value, *more in fields:
                keys = {"productDefinitionTemplateNumber": int(number is not None), **grid}
                keys |= {"dataDate": 20240701, "dataTime": 0, "step": 24, "shortName": short_name}
                keys |= {} if number is None else {"number": number}
                keys["dataType"] = {None: "fc", 0: "cf"}.get(number, "pf")
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                for key, setting in [*keys.items(), *(more[0].items() if more else ())]:
                    eccodes.codes_set(message, key, setting)
                eccodes.codes_set_values(message, np.broadcast_to(value, 4).astype(float))
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
        return path

    return grib
