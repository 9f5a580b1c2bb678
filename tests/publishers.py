"""Invented forecasts and actuals for the grid `example`, in the shapes that operators publish.

The hours span both clock changes of 2031, in Europe and in America. Two zones stand for the grid's two areas.
"""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2031-03-05", "2031-04-02", freq="h", tz="UTC", inclusive="left").append(
    pd.date_range("2031-10-22", "2031-11-05", freq="h", tz="UTC", inclusive="left")
)
_rng = np.random.default_rng(0)
FORECAST = np.rint([185, 365] * (1 + 0.2 * np.sin(np.arange(len(HOURS)) / 4))[:, None])
ERROR = np.rint(_rng.normal(0, 3, FORECAST.shape))
ACTUAL = FORECAST + ERROR
HOUR = pd.Timedelta(hours=1)
US = "%m/%d/%Y %I:%M:%S %p"


def area_map(*names, kind="load"):
    return pd.DataFrame({"series": names, "at": ["area:1", "area:2"][: len(names)], "kind": kind})


def finer(levels, parts):
    """The times and levels of shorter intervals, which have the same mean over each hour."""
    times = HOURS.repeat(parts) + np.tile(np.arange(parts) * (HOUR / parts), len(HOURS))
    return times, levels.repeat(parts, axis=0) + np.tile(np.resize([2, -2], parts), len(HOURS))[:, None]


def stacked(columns_of_zone):
    """A row for each time and zone, time by time."""
    return pd.concat([pd.DataFrame(columns_of_zone(zone)) for zone in range(2)]).sort_index(kind="stable")


def entsoe():
    """Wall-clock ranges, with an empty row for the hour that is skipped."""
    start = HOURS.tz_convert("Europe/Brussels").tz_localize(None)
    frame = pd.DataFrame({"Time (CET)": start})
    for zone, name in enumerate(("BZN|XX1", "BZN|XX2")):
        frame[f"Day-ahead Total Load Forecast [MW] - {name}"] = FORECAST[:, zone]
        frame[f"Actual Total Load [MW] - {name}"] = ACTUAL[:, zone]
    frame.loc[start.get_loc("2031-03-30 01:00") + 0.5, "Time (CET)"] = pd.Timestamp("2031-03-30 02:00")
    frame = frame.sort_index()
    frame["Time (CET)"] = [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}" for t in frame["Time (CET)"]]
    return {"history": frame.to_csv(index=False, quoting=1), "map": area_map("BZN|XX1", "XX2")}


def _entsoe_ranges(times, step):
    """The zone is named only on the days when the clocks change."""
    start, end = (one.tz_convert("Europe/Brussels") for one in (times, times + step))
    named = start.strftime("%m%d").isin(["0330", "1026"])
    first, last = (
        np.where(named, one.strftime("%d/%m/%Y %H:%M:%S (%Z)"), one.strftime("%d/%m/%Y %H:%M:%S"))
        for one in (start, end)
    )
    return first + " - " + last


def entsoe_by_area():
    """Hours in spring and quarter hours in autumn."""
    times, actual = finer(ACTUAL, 4)
    spring, autumn = HOURS.month < 6, times.month > 6
    ranges = np.append(_entsoe_ranges(HOURS[spring], HOUR), _entsoe_ranges(times[autumn], HOUR / 4))
    frame = stacked(
        lambda zone: {
            "MTU (CET/CEST)": ranges,
            "Area": f"BZN|XX{zone + 1}",
            "Actual Total Load (MW)": np.append(ACTUAL[spring, zone], actual[autumn, zone]),
            "Day-ahead Total Load Forecast (MW)": np.append(
                FORECAST[spring, zone], FORECAST[:, zone].repeat(4)[autumn]
            ),
        }
    )
    return {"history": frame, "map": area_map("BZN|XX1", "BZN|XX2")}


def entsoe_wind():
    times = {"MTU (UTC)": [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}" for t in HOURS]}
    forecast, actual = pd.DataFrame(times), pd.DataFrame({"Area": "BZN|XX"} | times)
    actual.columns = ["Area", "MTU"]
    actual["MTU"] += " (UTC)"
    for zone, name in enumerate(("Solar", "Wind Onshore")):
        forecast[f"Generation - {name}  [MW] Day Ahead/ BZN|XX"] = ACTUAL[:, zone]
        forecast[f"Generation - {name} [MW] Intraday / BZN|XX"] = FORECAST[:, zone]
        actual[f"{name}  - Actual Aggregated [MW]"] = FORECAST[:, zone]
    actual["Wind Offshore  - Actual Aggregated [MW]"] = "n/e"
    places = area_map("Solar", "Wind Onshore", kind="generation")
    return {"forecast": forecast, "actual": actual, "map": places, "forecast_column": "Day Ahead"}


def elia():
    """Quarter hours, newest first, with several horizons."""
    times, measured = finer(FORECAST, 4)
    frame = stacked(
        lambda zone: {
            "Datetime": [time.isoformat() for time in times.tz_convert("Europe/Brussels")],
            "Resolution code": "PT15M",
            "Region": ("Flanders", "Wallonia")[zone],
            "Measured & Upscaled": measured[:, zone],
            "Most recent forecast": measured[:, zone] + 1,
            "Most recent P10": 0.0,
            "Day Ahead 11AM forecast": measured[:, zone] + 2,
            "Day-ahead 6PM forecast": ACTUAL[:, zone].repeat(4),
            "Day-ahead 6PM P90": 500.0,
            "Week-ahead forecast": measured[:, zone] + 3,
            "Monitored capacity": 600.5,
            "Load factor": 0.5,
        }
    )
    return {
        "history": "\ufeff" + frame[::-1].to_csv(sep=";", index=False),
        "map": area_map("Flanders", "Wallonia", kind="generation"),
        "forecast_column": "Day-ahead 6PM forecast",
    }


def eia():
    """Ten times the grid's size, for the thousands separators."""
    start, end = HOURS.tz_convert("America/New_York"), (HOURS + HOUR).tz_convert("America/New_York")
    frame = stacked(
        lambda zone: {
            "Balancing Authority": ("ALDR", "BRCH")[zone],
            "Data Date": start.strftime("%m/%d/%Y"),
            "Hour Number": (start - start.normalize()) // HOUR + 1,
            "Local Time at End of Hour": end.strftime(US),
            "UTC Time at End of Hour": end.tz_convert("UTC").strftime(US),
            "Demand Forecast (MW)": [f"{10 * level:,.0f}" for level in FORECAST[:, zone]],
            "Demand (MW)": [f"{10 * level:,.0f}" for level in ACTUAL[:, zone]],
            "Net Generation (MW)": "1,500",
            "Total Interchange (MW)": -5,
            "Demand (MW) (Imputed)": "",
            "Demand (MW) (Adjusted)": "1,700",
            "Net Generation (MW) from Wind": 7,
            "Region": "MIDW",
        }
    )
    return {"history": frame, "map": area_map("ALDR", "BRCH").assign(scale=0.1)}


def nyiso():
    """Hourly forecasts with no zone, and five-minute actuals with one reading off the schedule."""
    times, load = finer(ACTUAL, 12)
    times, load = times.insert(1, times[0] + pd.Timedelta(seconds=78)), np.insert(load, 1, load[0], axis=0)
    local = times.tz_convert("America/New_York")
    stamps, zones = local.strftime("%m/%d/%Y %H:%M:%S"), local.strftime("%Z")
    actual = stacked(
        lambda zone: {
            "Time Stamp": stamps,
            "Time Zone": zones,
            "Name": ("HUD VL", "N.Y.C.")[zone],
            "PTID": 61758 + zone,
            "Load": load[:, zone],
        }
    )
    forecast = pd.DataFrame(FORECAST, columns=["Hud Vl", "N.Y.C."]).assign(NYISO=FORECAST.sum(axis=1))
    forecast.insert(0, "Time Stamp", HOURS.tz_convert("America/New_York").strftime("%m/%d/%Y %H:%M"))
    return {"forecast": forecast, "actual": actual, "map": area_map("HUD VL", "N.Y.C.")}


def pjm():
    """Forecasts are issued several times, and a zone's actuals are given for its load areas."""

    def both(name, times):
        return {f"{name}_utc": times.strftime(US), f"{name}_ept": times.tz_convert("US/Eastern").strftime(US)}

    def issue(hours_ahead, bias):
        return stacked(
            lambda zone: (
                both("evaluated_at", HOURS - hours_ahead * HOUR)
                | both("forecast_hour_beginning", HOURS)
                | {"forecast_area": ("COMED", "AEP")[zone], "forecast_load_mw": FORECAST[:, zone] + bias}
            )
        )

    areas = (("CE", "CE", ACTUAL[:, 0]), ("AEP", "AEPAPT", ACTUAL[:, 1] - 100), ("AEP", "AEPIMP", 100))
    actual = pd.concat(
        pd.DataFrame(
            both("datetime_beginning", HOURS)
            | {"nerc_region": "RFC", "mkt_region": "WEST", "zone": zone, "load_area": area}
            | {"mw": mw, "is_verified": True}
        )
        for zone, area, mw in areas
    )
    forecast = pd.concat([issue(48, 9), issue(30, 0), issue(2, 5)])
    return {"forecast": forecast, "actual": actual, "map": area_map("COMED", "AEP"), "lead": "24h"}


def _hour_ending(zone):
    """Each hour's date, its number on the wall clock, and whether it is the repeated one."""
    wall = HOURS.tz_convert(zone).tz_localize(None)
    return wall.normalize(), wall.hour + 1, wall.duplicated()


def ercot():
    day, hour, repeated = _hour_ending("America/Chicago")
    date, ending, flag = day.strftime("%m/%d/%Y"), [f"{h:02}:00" for h in hour], np.where(repeated, "Y", "N")
    models = [
        pd.DataFrame(
            {"DeliveryDate": date, "HourEnding": ending, "FarWest": FORECAST[:, 0] + bias}
            | {"NorthCentral": FORECAST[:, 1], "SystemTotal": FORECAST.sum(axis=1)}
            | {"Model": model, "InUseFlag": used, "DSTFlag": flag}
        )
        for model, used, bias in (("A3", "N", 7), ("E", "Y", 0))
    ]
    actual = pd.DataFrame(
        {"OperDay": date, "HourEnding": ending, "FAR_WEST": ACTUAL[:, 0], "NORTH_C": ACTUAL[:, 1]}
        | {"TOTAL": ACTUAL.sum(axis=1), "DSTFlag": flag}
    )
    return {"forecast": pd.concat(models), "actual": actual, "map": area_map("FAR_WEST", "NORTH_C")}


def caiso():
    """Rows in no order; a column says which are forecasts, and the repeated hour is number 25."""
    day, hour, repeated = _hour_ending("America/Los_Angeles")
    runs = (
        ("DAM", "Demand Forecast Day Ahead", "DA", FORECAST),
        ("ACTUAL", "Total Actual Load", "ACT", ACTUAL),
    )
    frame = pd.concat(
        pd.DataFrame(
            {"INTERVALSTARTTIME_GMT": HOURS.strftime("%Y-%m-%dT%H:%M:%S-00:00")}
            | {"INTERVALENDTIME_GMT": (HOURS + HOUR).strftime("%Y-%m-%dT%H:%M:%S-00:00"), "LOAD_TYPE": 0}
            | {"OPR_DT": day, "OPR_HR": np.where(repeated, 25, hour), "OPR_INTERVAL": 0, "MARKET_RUN_ID": run}
            | {"TAC_AREA_NAME": name, "LABEL": label, "XML_DATA_ITEM": f"SYS_FCST_{item}_MW", "POS": 3.8}
            | {"MW": levels[:, zone], "EXECUTION_TYPE": run, "GROUP": zone + 1}
        )
        for run, label, item, levels in runs
        for zone, name in enumerate(("PGE-TAC", "SCE-TAC"))
    )
    return {"history": frame.sample(frac=1, random_state=0), "map": area_map("PGE-TAC", "SCE-TAC")}


def caiso_local():
    files = caiso()
    return files | {"history": files["history"].iloc[:, 2:]}


def numbered_hours():
    """Hours 1 to 23 in spring and 1 to 25 in autumn, against actuals in UTC."""
    local = HOURS.tz_convert("Europe/Madrid")
    forecast = pd.DataFrame({"Date": local.date, "Hour": (local - local.normalize()) // HOUR + 1})
    forecast[["North", "South"]] = FORECAST
    actual = pd.DataFrame(ACTUAL / 1000, HOURS.rename("time"), ["NORTH (GW)", "SOUTH (GW)"]).reset_index()
    return {
        "forecast": forecast,
        "actual": actual,
        "map": area_map("north", "south"),
        "time_zone": "Europe/Madrid",
    }


def rts_gmlc():
    def periods(times, levels, step):
        frame = pd.DataFrame({"Year": times.year, "Month": times.month, "Day": times.day})
        frame["Period"] = (times - times.normalize()) // step + 1
        frame[["1", "2"]] = levels
        return frame

    forecast, actual = periods(HOURS, FORECAST, HOUR), periods(*finer(ACTUAL, 12), HOUR / 12)
    return {"forecast": forecast, "actual": actual, "map": area_map("1", "2")}


SHAPES = {
    shape.__name__: shape
    for shape in (
        *(entsoe, entsoe_by_area, entsoe_wind, elia, eia, nyiso, pjm),
        *(ercot, caiso, caiso_local, numbered_hours, rts_gmlc),
    )
}


def published(shape, folder):
    """Write one shape's files, and return the keywords of History."""
    keywords = SHAPES[shape]()
    for name in keywords.keys() & {"history", "forecast", "actual", "map"}:
        table, keywords[name] = keywords[name], folder / f"{name}.csv"
        keywords[name].write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
    return keywords
