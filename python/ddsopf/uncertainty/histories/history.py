"""The source of uncertainty that published forecasts and actuals give."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, replace
from datetime import timedelta, tzinfo
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.tables.times.zones import given_clock
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.network import Network
from ddsopf.uncertainty.blocks import parse_length
from ddsopf.uncertainty.histories.errors import find_errors
from ddsopf.uncertainty.histories.levels import Reader
from ddsopf.uncertainty.histories.names import Role
from ddsopf.uncertainty.histories.pairing import check_clear
from ddsopf.uncertainty.histories.places import Place, read_map
from ddsopf.uncertainty.histories.selection import find_series, placed, unused_notes
from ddsopf.uncertainty.histories.sizes import base_load, check_sizes, is_share
from ddsopf.uncertainty.histories.tracks import Sheet
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.uncertainty.options import flag
from ddsopf.uncertainty.recorded import Recorded, split_options
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.uncertainty.split import SplitTable
from ddsopf.words import listed


class History(Recorded):
    """Errors from forecast and actual levels by zone or plant, as operators publish them.

    Give a `source` that has both, or a `forecast` and an `actual`. Each is a file, a DataFrame or a list of
    them. `forecast_column` and `actual_column` choose where the headers leave it open. Of several forecasts
    for one time, the last one issued at least `lead` ahead, such as "24h", is used.

    `map` is a table or a list of dicts with `series`, `at` ("bus:12", "area:1", "zone:2" or "all"), `kind`
    ("load" or "generation") and optionally `scale`. One load series needs none. With `relative`, errors are
    shares of the forecast, applied to the case's own load. The other options are those of `Samples`.
    """

    def __init__(
        self,
        source: Any = None,
        *,
        forecast: Any = None,
        actual: Any = None,
        map: Any = None,
        relative: bool = False,
        forecast_column: str | None = None,
        actual_column: str | None = None,
        lead: str | timedelta | None = None,
        holdout: float = 0.5,
        block: int | str | timedelta | None = None,
        fit: bool = False,
        decimal: str | None = None,
        day_first: bool | None = None,
        time_zone: str | tzinfo | None = None,
        sheet: str | None = None,
    ) -> None:
        options, zone, seconds = split_options(holdout, block, fit), given_clock(time_zone), _seconds(lead)
        day_first = None if day_first is None else flag(day_first, "day_first")
        self._relative = flag(relative, "relative")
        given = {"history": _listed(source), "forecast": _listed(forecast), "actual": _listed(actual)}
        if bool(given["forecast"]) != bool(given["actual"]) or not any(given.values()):
            raise InputError(
                "A history needs a table with forecasts and actuals (--history), or both a forecast and an "
                "actual (--forecast and --actual)."
            )
        places = [] if map is None else read_map(map, decimal)
        whole, forecasts, actuals = (
            [Sheet(one, f"the {role} DataFrame", sheet, day_first) for one in sources]
            for role, sources in given.items()
        )
        columns: dict[Role, str | None] = {"forecast": _text(forecast_column), "actual": _text(actual_column)}
        found, all_forecasts = find_series(whole, {"forecast": forecasts, "actual": actuals}, columns, places)
        pairs = placed(found, places)
        for series, _ in pairs:
            check_clear(series)
        reader = Reader([track for series, _ in pairs for track in series.tracks], decimal, zone, seconds)
        name = listed(dict.fromkeys(one.name for one in (*whole, *forecasts, *actuals)))
        errors = find_errors(name, pairs, reader, self._relative)
        self._table = SplitTable(name, errors.values, errors.times, **options)
        self._places = tuple(replace(place, series=series.title) for series, place in pairs)
        self._sizes, self._clock = errors.sizes, reader.clock
        self._notes = (*errors.notes, *unused_notes(found, [series for series, _ in pairs], all_forecasts))

    def bind(self, network: Network) -> ErrorModel:
        """Each series is one factor, in MW, however many buses share it."""
        from scipy.sparse import csr_array, vstack

        notes = check_sizes(network, self._places, self._sizes, self._relative)
        in_mw = [base_load(network, one) if is_share(one, self._relative) else 1.0 for one in self._places]
        # A row for each series, with P and Q of each bus side by side.
        shares = vstack([csr_array(place.shares(network).view(float)[None]) for place in self._places])
        loading = csr_array(shares.T) / network.base_mva
        used = np.flatnonzero(np.diff(loading.indptr))
        table = replace(self._table, values=self._table.values * in_mw)
        return ErrorModel(
            Entries(used // 2, used % 2 == 1), (table,), loading[used], notes=self._notes + notes
        )

    def _own_fields(self) -> dict[str, Any]:
        places = [asdict(place) | {"at": list(place.at)} for place in self._places]
        for place in places:
            del place["source"]  # a checkpoint must not depend on where the map was
        return {"places": places, "sizes": self._sizes.copy(), "relative": self._relative}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> Uncertainty:
        places = tuple(Place(**place | {"at": tuple(place["at"])}) for place in fields["places"])
        history = cls._restore_rows(fields, len(places))
        history._places, history._relative = places, bool(fields["relative"])
        history._sizes = np.array(fields["sizes"], dtype=float).reshape(len(places))
        return history

    def __str__(self) -> str:
        series = listed(place.series for place in self._places)
        return f"{'relative ' * self._relative}forecast errors of {series} from {self._origin}"


def _listed(sources: Any) -> list[Any]:
    return [] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]


def _text(column: object) -> str | None:
    return None if column is None else str(column)


def _seconds(lead: object) -> int:
    if lead is None:
        return 0
    with suppress(InputError):
        if (length := parse_length(lead)).timed:
            return length.size
    raise InputError(f'lead must be a time such as "24h", not {lead!r}.')
