"""Times, gaps and long layouts in sample tables."""

from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf import History, InputError, Renewable, Samples
from ddsopf.uncertainty import from_record, to_record

SHARED = Path(__file__).parents[3] / "shared" / "samples" / "histories"
shared = pytest.mark.skipif(not SHARED.exists(), reason="the sample tables are not beside this checkout")


@pytest.fixture
def table(tmp_path):
    names = count()

    def read(text, **options):
        path = tmp_path / f"{next(names)}.csv"
        path.write_text(text.replace(" / ", "\n"))
        return Samples(path, **options)

    return read


@pytest.fixture
def rows(network):
    """Each row's time, from the day of the month on, and its values."""

    def find(source):
        (part,) = source.bind(network).parts
        return list(
            zip(pd.to_datetime(part.times, unit="s").strftime("%d %H:%M"), *part.values.T, strict=True)
        )

    return find


RIGHT = {
    "date-and-hour-ending": [("14 21:00", 1.5), ("14 22:00", -2.5), ("14 23:00", 0.5), ("15 00:00", 3.5)],
    "gaps-and-spring-hour": [("30 00:00", 1.5), ("30 01:00", -2.5), ("30 05:00", 0.5)],
    "long-format-with-bus": [("14 00:00", 1.5, -2.5), ("14 01:00", 0.5, 3.5)],
    "mtu-dropped-*": [("14 01:00", 0.5, 20), ("14 02:00", 3.5, 30)],
    "period-hourly-partner": [
        ("14 00:00", 10),
        ("14 11:00", 20),
        ("14 23:00", 30),
        ("15 00:00", 40),
        ("15 23:00", 50),
    ],
    "period-quarter-hours": [
        *(("14 00:00", 1.5), ("14 00:15", -2.5), ("14 11:45", 0.5), ("14 23:45", 3.5)),
        *(("15 00:00", -1.5), ("15 23:45", 2.5)),
    ],
    "time-range": [("13 23:00", 1.5), ("14 00:00", -2.5), ("14 01:00", 0.5)],
    "units-row": [("14 00:00", 1.5, 0.5), ("14 01:00", -2.5, 0.25)],
    "zone-*": [("13 23:00", 0, 0), ("14 00:00", 1, 1), ("14 01:00", 2, 2), ("14 02:00", 3, 3)],
}


@shared
@pytest.mark.parametrize("name", RIGHT)
def test_the_shared_tables(name, rows):
    source = sum(map(Samples, sorted(SHARED.glob(f"{name}.csv"))))
    assert rows(source) == rows(from_record(to_record(source))) == RIGHT[name]


@shared
def test_the_shared_tables_with_messages(network, drawn):
    for name, message in {
        "long-format-zones-stacked": "each time occurs once per Name",
        "levels-under-region-numbers": "look like levels",
        "forecast-and-actual-columns": "--history",
    }.items():
        with pytest.raises(InputError, match=message):
            Samples(SHARED / f"{name}.csv").bind(network)
    assert "4 rows dropped" in Samples(SHARED / "gaps-and-spring-hour.csv").bind(network).notes[0]
    errors = drawn(History(SHARED / "forecast-and-actual-columns.csv"))
    assert sum(errors[label] for label in errors if label[0] == "p") == pytest.approx([8, -4, 6])
    both = drawn(sum(map(Samples, sorted(SHARED.glob("samples-twice-*")))))
    assert (both["p:4"][1], both["p:9"][1]) == pytest.approx((12, 0.2))


# Three rows, with the values 1, 2 and 3, at these times in UTC or in local standard time.
TIMES = {
    "Time (CET),p:4 / 26.10.2031 02:00,1 / 26.10.2031 02:00,2 / 26.10.2031 03:00,3": "00:00 01:00 02:00",
    "Time (CET),p:4 / 26.10.2031 03:00,3 / 26.10.2031 02:00,2 / 26.10.2031 02:00,1": "00:00 01:00 02:00",
    "Time (CET),p:4 / 30.03.2031 01:00,1 / 30.03.2031 02:00,2 / 30.03.2031 03:00,3": "00:00 01:00 02:00",
    "Time (EST),p:4 / 07/01/2031 01:00,1 / 07/01/2031 02:00,2 / 07/01/2031 03:00,3": "06:00 07:00 08:00",
    "time,p:4 / UTC+2,MW / 2031-07-01 02:00,1 / 2031-07-01 03:00,2 / 2031-07-01 04:00,3": "00:00 01:00 02:00",
    "time,p:4 / 2031-11-02 01:00 EDT,1 / 2031-11-02 01:00 EST,2 / 2031-11-02 02:00 EST,3": (
        "05:00 06:00 07:00"
    ),
    "time,tz,p:4 / 2031-11-02 01:00,PST,2 / 2031-11-02 01:00,PDT,1 / 2031-11-02 02:00,PST,3": (
        "08:00 09:00 10:00"
    ),
    "Hour Ending,p:4 / 11/02/2031 02:00,1 / 11/02/2031 02:00 DST,2 / 11/02/2031 03:00,3": "00:00 01:00 02:00",
    "date,HE,DST,p:4 / 2031-11-02,1,Y,1 / 2031-11-02,2,N,3 / 2031-11-02,2,Y,2": "23:00 00:00 01:00",
    "date,HE,p:4 / 2031-11-02,2,1 / 2031-11-02,25,2 / 2031-11-02,3,3": "00:00 01:00 02:00",
    "date,HE,p:4 / 2031-11-02,24,1 / 2031-11-02,25,2 / 2031-11-03,1,3": "22:00 23:00 00:00",
    "date,HE,p:4 / 2031-03-09,1,1 / 2031-03-09,2,2 / 2031-03-09,4,3": "00:00 01:00 02:00",
    "date,HE,p:4 / 2031-03-09,1,1 / 2031-03-09,3,2 / 2031-03-09,4,3 / 2031-03-09,24,": "00:00 01:00 02:00",
    "date,hour,p:4 / 2031-02-14,23,1 / 2031-02-14,24,2 / 2031-02-15,1,3": "22:00 23:00 00:00",
    "date,hour,p:4 / 2031-02-14,22,1 / 2031-02-14,23,2 / 2031-02-15,0,3": "22:00 23:00 00:00",
    "date,Settlement Period,p:4 / 2031-02-14,47,1 / 2031-02-14,48,2 / 2031-02-15,1,3": "23:00 23:30 00:00",
    "date,time,p:4 / 2031-02-14,00:00-00:15,1 / 2031-02-14,00:15-00:30,2 / 2031-02-14,00:30-00:45,3": (
        "00:00 00:15 00:30"
    ),
    "Interval Ending,p:4 / 2031-02-14 00:05,1 / 2031-02-14 00:10,2 / 2031-02-14 00:15,3": "00:00 00:05 00:10",
    "Datum,Von,bis,p:4 / 14.02.2031,23:30,23:45,1 / 14.02.2031,23:45,00:00,2 / 15.02.2031,00:00,00:15,3": (
        "23:30 23:45 00:00"
    ),
    "End,p:4 / 2031-02-14 01:00,1 / 2031-02-14 02:00,2 / 2031-02-14 03:00,3": "00:00 01:00 02:00",
    "SETTLEMENTDATE,p:4 / 2031/02/14 00:05,1 / 2031/02/14 00:10,2 / 2031/02/14 00:15,3": "00:00 00:05 00:10",
    "date,Hours,p:4 / 2031-02-14,22-23,1 / 2031-02-14,23 - 00,2 / 2031-02-15,00 - 01,3": "22:00 23:00 00:00",
    "date,Hour,p:4 / 2031-02-14,HE23,1 / 2031-02-14,HE24,2 / 2031-02-15,HE01,3": "22:00 23:00 00:00",
    "date,Hr_End,p:4 / 2031-11-02,02,1 / 2031-11-02,02X,2 / 2031-11-02,03,3": "00:00 01:00 02:00",
    "period,p:4 / 2031-02-14T00,1 / 2031-02-14T01,2 / 2031-02-14T02,3": "00:00 01:00 02:00",
}


@pytest.mark.parametrize("text", TIMES)
def test_times(text, table, rows):
    assert [(time[3:], value) for time, value in rows(table(text))] == list(
        zip(TIMES[text].split(), count(1))
    )


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    zone=st.sampled_from(["Europe/London", "America/St_Johns", "Australia/Lord_Howe", "America/Santiago"]),
    start=st.integers(0, 20_000),
)
def test_wall_clocks_give_back_the_instants_that_pandas_started_from(zone, start):
    times = pd.date_range(
        pd.Timestamp(start * 86_400 + 43_200, unit="s", tz="UTC"), periods=9600, freq="30min"
    )
    frame = pd.DataFrame({"p:4": 1.0}, times.tz_convert(zone).tz_localize(None))
    assert to_record(Samples(frame, time_zone=zone))["times"].tolist() == [time.timestamp() for time in times]


def test_a_run_of_days_settles_the_order_of_day_and_month(table, rows):
    hours = pd.date_range("2031-01-02", periods=48, freq="h", name="time")
    for order in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert rows(table(pd.DataFrame({"p:4": 1}, hours).to_csv(date_format=order)))[-1] == ("03 23:00", 1)


def test_a_table_without_a_zone_takes_the_clock_of_one_that_names_it(table, rows, network):
    bare = table("time,p:6 / 2031-07-14 02:00,1 / 2031-07-14 03:00,2")
    named = table("Time (CET),p:4 / 2031-07-14 02:00,1 / 2031-07-14 03:00,2")
    for source in (bare + named, Renewable(6, 20, 40, error=bare) + named):
        assert rows(from_record(to_record(source))) == [("14 00:00", 1, 1), ("14 01:00", 2, 2)]
    offsets = table("time,p:4 / 2031-07-14 04:00+02:00,1")
    assert rows(bare + offsets) == [("14 02:00", 1, 1)]
    assert "taken to be in UTC" in (bare + offsets).bind(network).notes[-1]


def test_gaps_do_not_shift_tables_that_are_joined_row_by_row(drawn):
    errors = drawn(Samples([1, np.nan, 3, 4], [3]) + Samples([1, 2, np.nan, 4], [4]))
    assert errors["p:3"].tolist() == errors["p:4"].tolist() == [1, 4]


def test_long_tables(table, drawn, network):
    source = table("sample;Bus;P (MW);Q (MVAr) / 1;4;1,5;2 / 1;7;3;4 / 2;7;5;6 / 3;7;7;8 / 3;4;9;10")
    assert pd.DataFrame(drawn(source)).to_numpy().tolist() == [[1.5, 2, 3, 4], [9, 10, pytest.approx(7), 8]]
    assert "1 row dropped for gaps (row 4)" in source.bind(network).notes[0]


def test_copies_of_a_row_count_once(table, rows, network):
    assert len(rows(table("time,p:4 / 2031-02-14 01:00,1 / 2031-02-14 02:00,2 / 2031-02-14 01:00,1"))) == 2
    for allowed in (
        "time,scenario,p:4 / 2031-02-14 01:00,1,1 / 2031-02-14 01:00,2,1",
        "date,p:4 / 2031-02-14,1 / 2031-02-14,1",
        "time,p:4 / 2031-10-26 02:00,1 / 2031-10-26 02:00,2",
    ):
        assert len(rows(table(allowed))) == 2
        assert "1 row with the time of an earlier row" in table(allowed).bind(network).notes[0]


REFUSED = {
    "date,zone,p:4 / 2031-02-14,A,1 / 2031-02-14,B,2": "once per zone",
    "time,bus,p / 2031-02-14,4,1 / 2031-02-14,4,2": "row 3: an earlier row has the same bus",
    "bus,p / 4,1 / 7,2": "needs a column time or sample",
    "time,bus,p / 2031-02-14,4,1 / 2031-02-14,x,2": "row 3, column 2 .* not a bus number",
    "time,bus,p / 2031-02-14,99,1": "row 2, column 2 .* no bus 99",
    "time,bus,forecast,actual / 2031-02-14,4,1,2": "--history",
    "date,HE,p:4 / 2031-02-14,25,1": "more than 24 hours",
    "time,tz,p:4 / 2031-02-14 01:00,IST,1 / 2031-02-14 02:00,EST,1": "not a known time zone",
    "3,4 / 70,180 / 65,170": "look like levels.* label the columns",
}


@pytest.mark.parametrize("text", REFUSED)
def test_refusals(text, table, network):
    with pytest.raises(InputError, match=REFUSED[text]):
        table(text).bind(network)


def test_levels_under_labels_are_remarked_on(table, network):
    assert "look like levels" in table("p:3,p:4 / 70,180 / 65,170").bind(network).notes[0]
    assert not table("3,4 / 7,18 / 6,17").bind(network).notes
