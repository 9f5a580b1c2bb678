"""How the time to read a table grows with its rows, and what it costs to refuse one that is too large.

Linear reading gives a ratio near 10. Times are CPU seconds, the least of several runs.

python benchmarks/speed/read_tables.py [samples] [histories] [limit]
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ddsopf import History, InputError, Samples
from ddsopf.formats.tables.table import MAX_CELLS

SAMPLE_ROWS = 20_000
QUARTER_HOURS = 3 * 365 * 96
ZONES = [f"BZN|Z{zone}" for zone in range(20)]
RUNS = 3

WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "plain.csv": lambda frame, path: frame.to_csv(path),
    "semicolons.csv": lambda frame, path: frame.to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "workbook.xlsx": lambda frame, path: frame.to_excel(path),
    "columns.parquet": lambda frame, path: frame.to_parquet(path),
}


def sample_table(path: Path, rows: int) -> Callable[[], object]:
    values = np.random.default_rng(0).normal(0, 30, (rows, 10)).round(2)
    times = pd.date_range("2000-01-01", periods=rows, freq="h", name="time")
    WRITERS[path.name](pd.DataFrame(values, times, [f"p:{bus + 1}" for bus in range(10)]), path)
    return lambda: Samples(path)


def history(path: Path, rows: int) -> Callable[[], object]:
    """Wall-clock ranges across the clock changes, and a gap in one actual of a thousand."""
    rng = np.random.default_rng(0)
    start = pd.date_range("2021-01-01", periods=rows, freq="15min", tz="Europe/Brussels").tz_localize(None)
    ranges = start.strftime("%d.%m.%Y %H:%M - ") + (start + pd.Timedelta("15min")).strftime("%d.%m.%Y %H:%M")
    forecast = rng.integers(500, 5000, (rows, len(ZONES)))
    actual = np.where(rng.random(forecast.shape) < 1e-3, np.nan, rng.normal(forecast, 50).round(1))
    if path.name == "wide.csv":
        headings = [f"{role} Total Load [MW] - {zone}" for role in ("Day-ahead", "Actual") for zone in ZONES]
        frame = pd.DataFrame(np.hstack([forecast, actual]), ranges, headings)
    else:
        columns = {"Area": np.tile(ZONES, rows), "Forecast": forecast.ravel(), "Actual": actual.ravel()}
        frame = pd.DataFrame(columns, ranges.repeat(len(ZONES)))
    frame.to_csv(path, index_label="MTU (CET/CEST)", na_rep="n/e")
    return lambda: History(path, map=[{"series": zone, "at": "all", "kind": "load"} for zone in ZONES])


def seconds(read: Callable[[], object], times: int = 1) -> float:
    start = time.process_time()
    for _ in range(times):
        read()
    return (time.process_time() - start) / times


def compare(write: Callable[[Path, int], Callable[[], object]], names: list[str], rows: int) -> None:
    print(f"{'rows':16}{rows // 10:>10,}{rows:>10,}{'ratio':>8}")
    for name in names:
        with TemporaryDirectory() as one, TemporaryDirectory() as other:
            tenth, whole = write(Path(one, name), rows // 10), write(Path(other, name), rows)
            # In turn and for equally long, so that a busy machine slows both alike.
            small, large = np.min([(seconds(tenth, 10), seconds(whole)) for _ in range(RUNS)], axis=0)
        print(f"{name:16}{small:10.3f}{large:10.3f}{large / small:8.1f}", flush=True)


def limit() -> None:
    """A table with one row more than the limit on cells allows."""

    def refuse() -> None:
        try:
            Samples(path)
        except InputError:
            return
        raise AssertionError("the table was read")

    with TemporaryDirectory() as folder:
        path, width = Path(folder, "large.csv"), 100
        with path.open("w") as file:
            file.write(",".join(f"p:{bus + 1}" for bus in range(width)) + "\n")
            file.writelines([",".join(["1.5"] * width) + "\n"] * (MAX_CELLS // width + 1))
        taken = seconds(refuse)
        tracemalloc.start()
        refuse()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{path.stat().st_size / 1e6:.0f} MB refused in {taken:.2f} s, using {peak / 1e6:.0f} MB")


PARTS: dict[str, Callable[[], None]] = {
    "samples": partial(compare, sample_table, list(WRITERS), SAMPLE_ROWS),
    "histories": partial(compare, history, ["wide.csv", "long.csv"], QUARTER_HOURS),
    "limit": limit,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
