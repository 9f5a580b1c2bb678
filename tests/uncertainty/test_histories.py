import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf import History, InputError, Renewable, read_network
from ddsopf.uncertainty import from_record, to_record
from publishers import ERROR, HOURS, SHAPES, published

# The loads of the grid `example`.
P = {3: 70, 4: 190, 5: 60, 6: 45, 7: 50, 8: 40, 9: 30, 10: 25, 11: 40}
Q = {3: 20, 4: 55, 5: 18, 6: 12, 7: 16, 8: 12, 9: 10, 10: 8, 11: 14}
AREAS = ((3, 6, 11), (4, 5, 7, 8, 9, 10))
TIMES = pd.date_range("2031-02-14", periods=4, freq="h", name="time")
LOAD = pd.DataFrame({"forecast": [500, 400, 500, 600], "actual": [510, 396, 505, 600]}, TIMES)
ZONES = pd.concat([(LOAD / 2).assign(zone="North"), (LOAD / 4).assign(zone="South")])


def places(*rows):
    return [dict(zip(("series", "at", "kind", "scale"), row, strict=False)) for row in rows]


def rows(history):
    record = to_record(history)
    return pd.DataFrame(record["values"], pd.to_datetime(record["times"], unit="s"))


def notes(history):
    return " ".join(history.bind(read_network("example")).notes)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_publishers_shape_gives_the_errors_that_it_was_made_from(shape, tmp_path, drawn):
    keywords = published(shape, tmp_path)
    history = History(keywords.pop("history", None), **keywords)
    errors = pd.DataFrame(drawn(history), rows(history).index)
    hourly = errors.groupby(errors.index.floor("h")).mean()
    # With no zone in the files, the times are local standard time.
    behind = pd.Timedelta(hours={"ercot": 6, "caiso_local": 8}.get(shape, 0))
    assert (hourly.index + behind).tolist() == HOURS.tz_localize(None).tolist()
    for area, buses in enumerate(AREAS):
        total = hourly[[f"p:{bus}" for bus in buses]].sum(axis=1)
        assert total.to_numpy() == pytest.approx(ERROR[:, area], abs=1e-9)


def test_a_load_is_shared_by_demand_at_each_power_factor(drawn, network):
    errors = drawn(History(LOAD))
    for bus in P:
        assert errors[f"p:{bus}"] == pytest.approx(np.array([10, -4, 5, 0]) * P[bus] / 550)
        assert errors[f"q:{bus}"] == pytest.approx(np.array([10, -4, 5, 0]) * Q[bus] / 550)
    assert History(LOAD).bind(network).loading.shape == (18, 1)


def test_generation_is_reversed_and_has_no_reactive_part(drawn):
    errors = drawn(
        History(LOAD, map=places(("wind", "bus:2", "generation"), ("wind", "bus:4", "generation")))
    )
    assert pd.DataFrame(errors).to_dict("list") == {"p:2": [-5, 2, -2.5, 0], "p:4": [-5, 2, -2.5, 0]}


def test_places_by_zone_and_by_several_buses(drawn):
    assert drawn(History(LOAD, map=places(("x", "Zone: 1", "Load"))))["p:4"][0] == pytest.approx(1900 / 550)
    errors = drawn(History(ZONES, map=places(("north", "bus:3", "load"), ("north", "bus:4", "load"))))
    assert (errors["p:3"][0], errors["q:4"][0]) == pytest.approx((5 * 70 / 260, 5 * 55 / 260))


def test_relative_errors_apply_to_the_cases_own_load(drawn):
    assert drawn(History(100 * LOAD, relative=True))["p:4"] == pytest.approx([3.8, -1.9, 1.9, 0])
    mixed = places(("North", "area:1", "load"), ("South", "bus:2", "generation", 0.5))
    errors = drawn(History(ZONES, map=mixed, relative=True))
    assert (errors["q:3"][0], errors["p:2"][0]) == pytest.approx((0.4, -1.25))


def test_forecasts_of_another_size_point_to_relative():
    for factor in (100, 0.01):
        with pytest.raises(InputError, match=r"550 MW of load.* --relative"):
            notes(History(factor * LOAD))
    assert "--relative" in notes(History(3 * LOAD))
    assert "--relative" not in notes(History(LOAD))


def test_it_says_what_was_read():
    gappy = ZONES.astype(object).assign(actual=[255, "n/e", 252.5, 300, "-", "-", "-", "-"])
    said = notes(History(gappy, map=places(("North", "area:2", "load"))))
    for fact in (
        "3 rows at a step of 1 hour, from 2031-02-14 00:00 to 2031-02-14 03:00",
        "1 row dropped for gaps in a forecast or an actual (the first at 2031-02-14 01:00)",
        "mean 2.50 MW and standard deviation 2.04 MW",
        "not used: South",
    ):
        assert fact in said


def test_an_interval_that_is_partly_covered_is_dropped():
    quarters = pd.Series(505.0 + np.arange(16), pd.date_range(TIMES[0], periods=16, freq="15min"))
    quarters.iloc[5] = np.nan
    found = rows(History(forecast=LOAD["forecast"], actual=quarters.drop(quarters.index[15]).rename("MW")))
    assert found[0].to_dict() == {TIMES[0]: 6.5, TIMES[2]: 14.5}


def test_hours_that_give_way_to_quarter_hours_are_all_used():
    hours = pd.date_range("2031-02-14", periods=48, freq="h")
    times = hours[:24].append(pd.date_range(hours[24], periods=96, freq="15min"))
    actual = pd.Series(np.append(np.full(24, 503.0), np.tile([500, 502, 504, 506], 24)), times, name="MW")
    found = rows(History(forecast=pd.Series(500.0, hours, name="MW"), actual=actual))
    assert found[0].to_dict() == dict.fromkeys(hours, 3.0)


def test_prices_and_errors_beside_the_levels_are_no_series():
    extra = {"Day-ahead price": 30, "Real-time price": 35, "Forecast error": 1, "Actual (MVAr)": 90}
    assert rows(History(LOAD.assign(**extra)))[0].tolist() == [10, -4, 5, 0]


def test_signs_of_bad_data_are_remarked_on():
    assert "equals its forecast" in notes(History(LOAD.assign(actual=LOAD["forecast"])))
    assert "Check the columns and their units" in notes(History(LOAD.assign(actual=LOAD["actual"] / 4)))
    assert "in 1 row, most at 2031-02-14 02:00" in notes(History(LOAD.assign(actual=[510, 396, 0, 600])))


@pytest.mark.parametrize(("filled", "remarked"), [(slice(24, 48), True), (slice(0, 72, 2), False)])
def test_actuals_that_were_filled_in_from_the_forecast_are_remarked_on(filled, remarked):
    levels = pd.DataFrame({"forecast": 500, "actual": 510}, pd.date_range("2031-02-14", periods=72, freq="h"))
    levels.iloc[filled, 1] = 500
    assert ("in 24 rows that come in long runs, from 2031-02-15 00:00" in notes(History(levels))) == remarked
    assert ("long runs" in notes(History(levels))) == remarked


def test_periods_of_part_of_a_day_are_matched():
    forecast, actual = (
        pd.DataFrame({"Year": 2031, "Month": 2, "Day": 14, "Period": range(1, last + 1), "MW": level})
        for last, level in ((3, 500), (36, 500 + np.arange(36)))
    )
    history = History(forecast=forecast, actual=actual)
    assert rows(history)[0].tolist() == pytest.approx([5.5, 17.5, 29.5])
    assert "assumed to be 5 minutes" in notes(history)


def test_headings_with_spaces_and_zones_with_the_words_of_a_role(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text("Datum der Lieferung;Zone;Prognose;Ist\n14.02.2031 00:00;ACT;500;501,5\n")
    assert rows(History(path, map=places(("ACT", "all", "load"))))[0].tolist() == [1.5]


def test_other_units_are_turned_into_mw():
    frame = (LOAD / 4).add_suffix(" [MWh]").set_axis(pd.date_range(TIMES[0], periods=4, freq="15min"))
    assert rows(History(frame))[0].tolist() == [10, -4, 5, 0]
    assert rows(History((LOAD * 1000).assign(Unit="kW")))[0].tolist() == pytest.approx([10, -4, 5, 0])


def test_several_files_continue_a_series_or_add_others(tmp_path):
    assert rows(History([LOAD[2:], LOAD[:3]])).equals(rows(History(LOAD)))
    files = [tmp_path / "east.csv", tmp_path / "wind.csv"]
    LOAD.to_csv(files[0])
    (LOAD[1:] / 2).to_csv(files[1])
    found = rows(History(files, map=places(("east", "all", "load"), ("wind", "bus:4", "generation"))))
    assert found.to_numpy().tolist() == [[-4, 2], [5, -2.5], [0, 0]]


def test_of_forecasts_that_overlap_the_last_in_time_is_used():
    """Each day's file covers three days, and is 1 MW further off for each day ahead."""
    days = pd.date_range("2031-10-30", periods=9, tz="America/New_York")
    hours = pd.date_range(days[0], days[-1], freq="h", inclusive="left")
    files = []
    for first in range(6):
        own = hours[(hours >= days[first]) & (hours < days[first + 3])].tz_localize(None)
        files.append(pd.DataFrame({"MW": 500 - (own - own[0]).days}, own))
    actual = pd.DataFrame({"MW": 500}, hours[hours < days[6]])
    for forecast in (files, pd.concat(files)):
        assert rows(History(forecast=forecast, actual=actual))[0].tolist() == [0] * 145
    ahead = History(forecast=files, actual=actual, lead="24h")
    assert (len(rows(ahead)), rows(ahead)[0].mode()[0]) == (121, 1)
    assert "at least 1 day ahead" in notes(ahead)


def test_names_in_any_case_or_by_another_label():
    frame = ZONES.assign(
        zone=["Nörth", "NÖRTH", "No\u0308rth", "nörth", *["South"] * 4], PTID=[7] * 4 + [8] * 4
    )
    for name in ("nörth", "7"):
        assert rows(History(frame, map=places((name, "all", "load"))))[0].tolist() == [5, -2, 2.5, 0]


def test_columns_with_a_users_own_headings():
    frame = LOAD.set_axis(["alpha", "beta"], axis=1).assign(gamma=1)
    assert rows(History(frame, forecast_column="alpha", actual_column="Beta"))[0].tolist() == [10, -4, 5, 0]
    wide = pd.concat([LOAD.set_axis([f"{zone}_plan", f"{zone}_done"], axis=1) for zone in "AB"], axis=1)
    found = History(wide, forecast_column="plan", actual_column="done", map=places(("B", "all", "load")))
    assert rows(found)[0].tolist() == [10, -4, 5, 0]


def test_it_can_be_a_plants_error(drawn):
    plant = Renewable(4, 20, 26, error=History(LOAD, map=places(("wind", "bus:4", "generation"))))
    assert drawn(plant)["p:4"] == pytest.approx([-6, 4, -5, 0])


def test_a_record_gives_the_same_errors_again(drawn):
    history = History(
        ZONES, map=places(("North", "area:1", "load"), ("South", "bus:2", "generation", 2)), relative=True
    )
    restored = from_record(to_record(history))
    assert (str(restored), notes(restored)) == (str(history), notes(history))
    assert pd.DataFrame(drawn(restored)).equals(pd.DataFrame(drawn(history)))


NORTH = ("North", "all", "load")
HORIZONS = LOAD.rename(columns={"forecast": "Day-ahead"}).assign(Intraday=500)
SPRING = LOAD.set_axis(pd.date_range("2031-03-30", periods=4, freq="h"))
REFUSED = {
    "'Day-ahead', 'Intraday'. Choose one with --forecast-column": {"source": HORIZONS},
    "'actual', 'Measured'. Choose one with --actual-column": {"source": LOAD.assign(Measured=1)},
    "no column 'x'.* 'Day-ahead', 'actual', 'Intraday'": {"source": HORIZONS, "forecast_column": "x"},
    "no column is headed as the forecast.* 'a', 'b'": {"source": LOAD.set_axis(["a", "b"], axis=1)},
    "2 series, so it needs a map: 'North', 'South'": {"source": ZONES},
    "seems to be generation": {"source": LOAD.add_prefix("wind ")},
    "row 2: the history has no series 'West'": {
        "source": ZONES,
        "map": places(NORTH, ("West", "all", "load")),
    },
    "row 2: 'North' is already in the map, row 1": {"source": ZONES, "map": places(NORTH, NORTH)},
    "kind must be load or generation": {"source": LOAD, "map": places(("x", "all", "wind"))},
    "at must be like": {"source": LOAD, "map": places(("x", "4", "load"))},
    "no area 7. It has 1, 2": {"source": LOAD, "map": places(("x", "area:7", "load"))},
    "row 1: example has no bus 99": {"source": LOAD, "map": places(("x", "bus:99", "load"))},
    "no column kind": {"source": LOAD, "map": places(("x", "all"))},
    "nothing to apply to": {"source": LOAD, "map": places(("x", "bus:2", "generation")), "relative": True},
    "falls to zero": {"source": LOAD - 400, "map": places(("x", "all", "generation")), "relative": True},
    "has no dates": {"source": LOAD.reset_index(drop=True)},
    "both a forecast and an actual": {"forecast": LOAD},
    "different values for 2031-02-14 00:00": {"source": [LOAD, LOAD + 1]},
    r"row 2, column 2 \(actual\): 'high'": {"source": LOAD.assign(actual=[1, "high", 2, 3])},
    "larger than any grid": {"source": LOAD.assign(actual=2e9)},
    "at no time": {"forecast": LOAD[:2], "actual": LOAD[2:]},
    "at no time do all": {"forecast": LOAD, "actual": LOAD.shift(freq="30min")},
    "has an actual of the same name": {"forecast": ZONES[:4], "actual": ZONES[4:]},
    "names no time zone, while .* is in UTC": {"forecast": LOAD, "actual": LOAD.tz_localize("UTC")},
    "which the clocks of Europe/Paris skip": {"source": SPRING, "time_zone": "Europe/Paris"},
    "time_zone must be": {"source": LOAD, "time_zone": "../etc"},
    "lead must be a time": {"source": LOAD, "lead": 24},
    "no column says that": {"source": LOAD, "lead": "24h"},
    "both the forecast and the actual": {
        "source": LOAD,
        "forecast_column": "actual",
        "actual_column": "actual",
    },
    "has an actual of the same name .*'Installed'": {"source": LOAD.rename(columns={"actual": "Installed"})},
    "time zone JST is not known": {
        "forecast": LOAD.rename_axis("time (JST)"),
        "actual": LOAD.tz_localize("Europe/Paris"),
    },
    "column 3 holds times of day": {
        "source": LOAD.assign(Kello=TIMES.strftime("%H:%M")).set_axis(TIMES.normalize())
    },
    "a column for each hour": {"source": pd.DataFrame(1, TIMES[:1], [f"HE{hour + 1}" for hour in range(24)])},
    "a file's path or a pandas DataFrame": {"source": 3},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_histories_are_named(message):
    with pytest.raises(InputError, match=message):
        notes(History(**REFUSED[message]))


@pytest.fixture(scope="module")
def excerpts(tmp_path_factory):
    """Each shape's keywords, and the header and some rows of its files, from the day the clocks go back."""
    found = {}
    for shape in ("entsoe", "eia", "ercot", "caiso_local", "numbered_hours", "pjm"):
        keywords = published(shape, tmp_path_factory.mktemp(shape))
        texts = {}
        for path in (keywords[name] for name in ("history", "forecast", "actual", "map") if name in keywords):
            header, *lines = path.read_text().splitlines(keepends=True)
            days = ("26.10.", "10-26", "11/02", "11-02")
            chosen = [line for line in lines if path.stem == "map" or any(day in line for day in days)]
            texts[path] = "".join([header, *chosen])
        found[shape] = keywords, texts
    return found


PIECES = [
    *',;\n" .:-/(|09',
    "",
    "25",
    "nan",
    "1e400",
    "9" * 30,
    " - ",
    "MW",
    "actual",
    "forecast",
    "UTC",
    "²",
]


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(data=st.data())
def test_mangled_histories_give_results_or_input_errors(data, excerpts, network):
    keywords, texts = excerpts[data.draw(st.sampled_from(list(excerpts)))]
    for path, text in texts.items():
        for place, removed, added in data.draw(
            st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), max_size=2)
        ):
            start = int(place**3 * len(text))
            text = text[:start] + added + text[start + removed :]
        path.write_text(text, "utf-8")
    keywords = dict(keywords)
    try:
        model = History(keywords.pop("history", None), **keywords).bind(network)
    except InputError:
        return
    assert np.isfinite(model.changes(model.parts[0].values)).all()
