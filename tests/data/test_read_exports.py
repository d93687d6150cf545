"""Files as exchanges, meters and forecast vendors give them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcore import DataWarning, InputError, read_archive, read_prices

ROW = "valid_time,lead,obs,m0,m1\n2024-03-01 12:00,24,3,2,4\n"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.fixture
def prices(write):
    return lambda text, **options: read_prices(write("prices.csv", text), **options)


def numbered(header, date, count):
    rows = [f"{date},{i},14,{20 + i},30\n" for i in range(1, count + 1)]
    return f"{header},lead,price,imbalance_price\n" + "".join(rows)


@pytest.mark.filterwarnings("ignore:.*ends of periods")
class TestTimes:
    def test_an_hour_ending_starts_an_hour_before(self, prices):
        text = numbered("Delivery Date,Hour Ending", "07/15/2024", 24)
        table = prices(text, timezone="America/Chicago")
        assert table["valid_time"].tolist() == list(
            pd.date_range("2024-07-15 05:00Z", periods=24, freq="h")
        )

    @pytest.mark.parametrize(
        ("date", "zone", "count", "step", "first"),
        [
            ("2023-10-29", "Europe/London", 50, "30min", "2023-10-28 23:00"),
            ("2023-03-26", "Europe/London", 46, "30min", "2023-03-26 00:00"),
            ("2024-11-03", "America/Chicago", 25, "1h", "2024-11-03 05:00"),
        ],
    )
    def test_numbered_periods_run_through_a_change_of_the_clocks(
        self, prices, date, zone, count, step, first
    ):
        text = numbered("Delivery Date,SettlementPeriod", date, count)
        with pytest.raises(InputError, match=f"'SettlementPeriod'.*'period_number \\({step}\\)'"):
            prices(text, timezone=zone)
        table = prices(text, timezone=zone, columns={"SettlementPeriod": f"period_number ({step})"})
        assert table["valid_time"].tolist() == list(pd.date_range(utc(first), None, count, step))

    def test_hours_from_1_to_24_draw_a_note_with_a_cure(self, prices):
        text = numbered("Delivery Date,Hour", "2024-07-15", 24)
        with pytest.warns(DataWarning, match="runs from 1 to 24.*period_number"):
            prices(text)
        table = prices(text, columns={"Hour": "period_number (1h)"})
        assert table["valid_time"].dt.hour.tolist() == list(range(24))

    def test_a_stamp_that_says_it_is_an_end_is_moved_to_the_start(self, read, write):
        ends = "period_end,forecast\n" + "".join(
            f"2023-07-28T{time}Z,9\n" for time in ("05:00", "05:30", "06:00")
        )
        meter = "period_start,obs\n" + "".join(
            f"2023-07-28T{time}Z,{i + 1}\n" for i, time in enumerate(("04:30", "05:00", "05:30"))
        )
        with pytest.warns(DataWarning, match="moved 30 minutes back"):
            archive = read(
                ends,
                issue_time="2023-07-28",
                columns={"period_end": "valid_time", "period_start": "valid_time"},
                outcomes=write("meter.csv", meter),
            )
        assert archive.obs.tolist() == [1, 2, 3]

    def test_a_zone_is_found_at_a_change_of_case(self, prices):
        text = "{},lead,price,imbalance_price\n2024-03-19 21:00,34,80,70\n"
        options = {"columns": {"HourUTC": "valid_time"}, "timezone": "Europe/Copenhagen"}
        assert prices(text.format("HourUTC"), **options)["valid_time"][0] == utc("2024-03-19 21:00")
        for name in ("TimeCET", "Timeinterval Start Loc"):
            with pytest.raises(InputError, match="names a zone; give it in timezone="):
                prices(text.format(name), columns={name: "valid_time"})

    def test_a_cell_may_be_labelled_with_the_zone_that_was_given(self, prices):
        text = (
            "MTU (CET/CEST),Day-ahead Price (EUR/MWh),gate,imbalance_price\n"
            "01.01.2024 00:00 - 01.01.2024 01:00 (CET/CEST),68.21,2023-12-31 12:00,90\n"
        )
        assert prices(text, timezone="Europe/Paris")["valid_time"][0] == utc("2023-12-31 23:00")

    def test_an_index_of_times_needs_no_name(self):
        times = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC")
        archive = read_archive(pd.DataFrame({"lead": 3, "mean": 1, "sd": 2}, index=times))
        assert archive.valid_time.tolist() == times.tolist()

    def test_the_hour_in_progress_is_dropped(self, read):
        rows = [f"2024-01-01 {hour}:00,2024-01-01 10:37,{hour}\n" for hour in (10, 11, 12)]
        with pytest.warns(DataWarning, match="dropped 1 rows that are valid before the issue time"):
            assert read("valid_time,issue_time,forecast\n" + "".join(rows)).mean.tolist() == [
                11,
                12,
            ]

    def test_a_column_of_minutes_is_added(self, read):
        text = "valid_time,minute,lead,mean\n2024-03-01 12:00,15,24,3\n2024-03-01 13:00,45,24,3\n"
        assert read(text).valid_time.strftime("%H:%M").tolist() == ["12:15", "13:45"]

    def test_a_lone_period_is_no_offset(self, read):
        with pytest.warns(DataWarning, match="read as a period"):
            archive = read(ROW.replace("12:00", "02:00-03:00"))
        assert archive.valid_time[0] == utc("2024-03-01 02:00")

    def test_a_run_is_issued_when_it_is_published(self, read):
        archive = read(ROW, published_after="6h")
        assert (archive.issue_time[0], archive.lead[0]) == (utc("2024-02-29 18:00"), 18)


class TestMeters:
    FORECAST = "issue_time,valid_time,forecast ({})\n" + "".join(
        f"2024-01-01 00:00,2024-01-01 {hour}:00,1\n" for hour in (12, 13, 14)
    )

    def meter(self, write, unit, minutes, values):
        times = pd.date_range("2024-01-01 12:00", periods=len(values), freq=f"{minutes}min")
        table = pd.DataFrame({"valid_time": times, f"obs ({unit})": values}).dropna()
        return write("meter.csv", table.to_csv(index=False))

    def test_energy_is_summed_and_an_hour_with_a_gap_has_none(self, read, write):
        meter = self.meter(write, "kWh", 15, [250] * 4 + [500] * 4 + [100, np.nan, 100, 100])
        with pytest.warns(DataWarning):
            assert_allclose(read(self.FORECAST.format("MWh"), outcomes=meter).obs, [1, 2, np.nan])

    def test_power_is_averaged_if_one_asks(self, read, write):
        meter = self.meter(write, "kW", 20, [200, 1000, 1800, 2000, 1500, 1000, 0, 0, 0])
        with pytest.warns(DataWarning) as notes:
            assert_allclose(read(self.FORECAST.format("MW"), outcomes=meter).obs, [0.2, 2, 0])
        assert "outcomes_period='60min'" in str([note.message for note in notes])
        archive = read(self.FORECAST.format("MW"), outcomes=meter, outcomes_period="60min")
        assert_allclose(archive.obs, [1, 1.5, 0])

    def test_a_point_that_may_mark_thousands_is_a_question(self, read, write):
        meter = write(
            "meter.csv", "valid_time;obs\n01.01.2024 13:00;12.345\n01.01.2024 14:00;987\n"
        )
        forecast = self.FORECAST.format("MWh").replace(",1\n", ",6000\n")
        with pytest.raises(InputError, match="decimals or thousands.*outcomes_decimal="):
            read(forecast, outcomes=meter)
        archive = read(forecast, outcomes=meter, outcomes_decimal=",")
        assert_allclose(archive.obs, [np.nan, 12345, 987])


class TestMoney:
    @pytest.mark.parametrize(
        ("title", "header", "rows", "cause"),
        [
            ("", "Price (EUR/MWh),Imbalance price (PLN/MWh)", ["130,550"], "EUR, PLN"),
            ("", "price,imbalance_price,Currency", ["37,38,EUR", "152,150,PLN"], "EUR, PLN"),
            ("", "Price ($/MWh),Imbalance price (€/MWh)", ["130,550"], "convert them to one"),
            ("", "Price (zł/MWh),Imbalance price (EUR/MWh)", ["130,550"], "convert them to one"),
            ("", "Price (kEUR/MWh),imbalance_price", ["0.13,0.55"], "whole currency"),
            ("Unit: EUR/kWh\n", "price,imbalance_price", ["0.055,0.048"], "for each MWh"),
            ("", "price,imbalance_price,unit", ["5.5,4.8,ct/kWh"], "for each MWh"),
        ],
    )
    def test_other_units_are_refused(self, prices, title, header, rows, cause):
        lines = [f"2025-03-01 1{i}:00,12,{row}\n" for i, row in enumerate(rows)]
        with pytest.raises(InputError, match=cause):
            prices(f"{title}valid_time,lead,{header}\n" + "".join(lines))

    @pytest.mark.parametrize(("sign", "code"), [("$", "AUD"), ("€", "EUR"), ("kr", "NOK")])
    def test_a_sign_and_its_code_are_one_currency(self, prices, sign, code):
        header = f"valid_time,lead,Price ({sign}/MWh),Imbalance price ({code}/MWh)"
        assert prices(f"{header}\n2025-03-01 13:00,12,50,60\n")["price"].tolist() == [50]

    def test_two_files_have_one_currency(self, write):
        spot = write("spot.csv", "valid_time,price (EUR/MWh)\n2025-03-01 13:00,50\n")
        other = write("other.csv", "valid_time,imbalance_price (£/MWh)\n2025-03-01 13:00,60\n")
        with pytest.raises(InputError, match="EUR, £"):
            read_prices([spot, other], gate="D-1 12:00")

    def test_hours_are_joined_to_quarters_and_given_their_gate(self):
        quarters = pd.date_range("2025-03-30 21:00Z", periods=16, freq="15min")
        spot = pd.DataFrame({"valid_time": quarters[::4], "price": [50, 60, 70, 80]})
        imbalance = pd.DataFrame({"valid_time": quarters, "imbalance_price": range(16)})
        table = read_prices([spot, imbalance], gate="D-1 12:00", timezone="Europe/Brussels")
        assert table["price"].tolist() == np.repeat([50, 60, 70, 80], 4).tolist()
        assert table["imbalance_price"].tolist() == list(range(16))
        gates = [utc("2025-03-29 11:00")] * 4 + [utc("2025-03-30 10:00")] * 12
        assert table["trade_time"].tolist() == gates


class TestDoubts:
    def test_heights_that_are_pooled(self, read):
        rows = [f"2024-03-01 12:00,24,{height},{i},4\n" for i, height in enumerate([10, 100, 100])]
        with pytest.warns(DataWarning, match="'height'.*differs among members"):
            read("valid_time,lead,height,member,value\n" + "".join(rows))

    def test_levels_that_may_be_tenths(self, read):
        text = "valid_time,lead,q01,q05,q09\n2024-03-01 12:00,24,8.718,10,11.282\n"
        with pytest.warns(DataWarning, match="if they are at tenths"):
            read(text)
        archive = read(text, columns={"q01": "q10", "q05": "q50", "q09": "q90"})
        assert archive.mean == pytest.approx([10])

    def test_one_stray_byte_garbles_no_name(self, read):
        text = "site,valid_time,lead,mean\nTromsø,2024-03-01,24,3\nTromsø,2024-03-02,24,3\n"
        with pytest.warns(DataWarning, match="1 stray bytes"):
            archive = read(text.encode() + "Bodø,2024-03-01,24,3\n".encode("cp1252"))
        assert archive.sites == ["Bodø", "Tromsø"]
