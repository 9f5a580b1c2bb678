"""How the time to read a sample table grows with its rows. Linear reading gives a ratio near 10.

python benchmarks/speed/read_tables.py [--rows 5000] [--columns 10]
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ddsopf import Samples

WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "plain.csv": lambda frame, path: frame.to_csv(path),
    "semicolons.csv": lambda frame, path: frame.to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "workbook.xlsx": lambda frame, path: frame.to_excel(path),
    "columns.parquet": lambda frame, path: frame.to_parquet(path),
}


def errors(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(0, 30, (rows, columns)).round(2)
    times = pd.date_range("2000-01-01", periods=rows, freq="h", name="time")
    return pd.DataFrame(values, times, [f"p:{bus + 1}" for bus in range(columns)])


def seconds_to_read(path: Path) -> float:
    start = time.process_time()
    Samples(path)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--columns", type=int, default=10)
    options = parser.parse_args()
    sizes = (options.rows, 10 * options.rows)
    print(f"{'CPU seconds':16}{sizes[0]:>10,}{sizes[1]:>10,}{'ratio':>8}")
    with TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            path, seconds = Path(folder, name), []
            for rows in sizes:
                write(errors(rows, options.columns), path)
                seconds.append(min(seconds_to_read(path) for _ in range(2)))
            print(f"{name:16}{seconds[0]:10.3f}{seconds[1]:10.3f}{seconds[1] / seconds[0]:8.1f}")


if __name__ == "__main__":
    main()
