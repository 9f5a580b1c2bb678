"""`ddsopf errors`: the table of errors by bus that a study would use."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
from pandas import DataFrame

from ddsopf.cli import grid_options, uncertainty_inputs
from ddsopf.errors import InputError
from ddsopf.formats.tables.table import check_size
from ddsopf.results.files import write_atomically
from ddsopf.uncertainty.columns import labels
from ddsopf.uncertainty.split import SplitTable
from ddsopf.words import counted, listed

_DIGITS = "%.12g"  # all that was measured, and none of the rounding of a subtraction
_MOST_SHOWN = 40


def write(options: Namespace) -> tuple[str, dict[str, Any], tuple[str, ...]]:
    """Write the table if there is an --out. Return a summary as text and as data, and the notes."""
    network = grid_options.network(options)
    if not (sources := uncertainty_inputs.tables(options)):
        raise InputError("give the table to read: --history, --forecast with --actual, or --samples")
    source = sum(sources[1:], start=sources[0])
    model = source.bind(network)
    tables = [part for part in model.parts if isinstance(part, SplitTable)]
    if len(tables) > 1:
        names = listed(table.name for table in tables)
        raise InputError(f"{names} share no times, so they do not make one table; read them one by one")
    table, header = tables[0], labels(network, model.entries)
    check_size("the table of errors by bus", len(table.values), len(header))
    frame = DataFrame(model.changes(table.values) * network.base_mva + 0.0, columns=header)
    spreads = {name: (column.mean(), column.std(ddof=0)) for name, column in frame.items()}
    span = ""
    if table.times is not None:
        in_utc = any(one._clock and one._clock.known != "guessed" for one in source._tables)
        moments = np.datetime_as_string(table.times.astype("M8[s]"), "s" if (table.times % 60).any() else "m")
        frame.insert(0, "time", [moment.replace("T", " ") + "+00:00" * in_utc for moment in moments])
        span = f", from {frame['time'].iloc[0]} to {frame['time'].iloc[-1]}"
    if options.out is not None:
        write_atomically(options.out, frame.to_csv(index=False, float_format=_DIGITS).encode())
    lines = [f"{counted(len(frame), 'row')} of errors in {counted(len(header), 'column')}{span}."]
    lines.append(f"  {'MW, MVAr':<12}{'mean':>12}{'std. dev.':>12}")
    lines += [
        f"  {name:<12}{mean:>12,.2f}{std:>12,.2f}"
        for name, (mean, std) in list(spreads.items())[:_MOST_SHOWN]
    ]
    if len(header) > _MOST_SHOWN:
        lines.append(f"  and {len(header) - _MOST_SHOWN:,} more")
    content = {
        "case": network.name,
        "uncertainty": str(source),
        "rows": len(frame),
        "columns": [{"column": name, "mean": mean, "std": std} for name, (mean, std) in spreads.items()],
        "notes": model.notes,
    }
    return "\n".join(lines), content, model.notes
