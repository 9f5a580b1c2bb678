"""Finds the rows of branches and generators that a list names by their buses and ids."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import circuit_ids, machine_ids, plain_id, three_winding_rows
from ddsopf.words import listed

_Element: TypeAlias = tuple[str, list[int]]  # its id, and its rows from 1
_Index: TypeAlias = dict[frozenset[float], list[_Element]]  # by the elements' buses


class Elements:
    """An id may be empty where the rest is enough. `stated` are the rows, if the list gives them too."""

    def __init__(self, case: Case) -> None:
        self._case = case

    def branch_rows(
        self, buses: list[int], circuit: str, place: str, stated: Sequence[int] = ()
    ) -> list[int]:
        """One row for two buses, in either order; its windings' rows for a transformer's three."""
        what = "branch" if len(buses) == 2 else "three-winding transformer"
        between = f"between buses {listed(buses[:-1])} and {buses[-1]}"
        found = self._branches.get(frozenset(buses), []) if len(set(buses)) == len(buses) else []
        return self._choose(found, stated, circuit, f"{place}: {self._case.name} has", f"{what} {between}")

    def generator_rows(self, bus: int, machine: str, place: str, stated: Sequence[int] = ()) -> list[int]:
        found = self._generators.get(frozenset([bus]), [])
        return self._choose(
            found, stated, machine, f"{place}: {self._case.name} has", f"generator at bus {bus}"
        )

    @staticmethod
    def _choose(
        found: list[_Element], stated: Sequence[int], given_id: str, lead: str, what: str
    ) -> list[int]:
        if stated:
            found = [(its_id, rows) for its_id, rows in found if rows == list(stated)]
            what += f" in row {listed(stated)}"
        wanted, ids = plain_id(given_id), listed(repr(its_id) for its_id, _ in found)
        chosen = [rows for its_id, rows in found if wanted in ("", its_id)]
        if len(chosen) == 1:
            return chosen[0]
        if not found:
            raise InputError(f"{lead} no {what}. Check that the list belongs to this grid.")
        if not chosen:
            raise InputError(f"{lead} no {what} with the id {wanted!r}, only {ids}.")
        if not wanted:
            raise InputError(f"{lead} more than one {what}. Give the circuit or id: {ids}.")
        raise InputError(f"{lead} more than one {what} with the id {wanted!r}. Give its row, in a table.")

    @cached_property
    def _branches(self) -> _Index:
        index: _Index = defaultdict(list)
        ends = self._case.branch[:, [col.F_BUS, col.T_BUS]].tolist()
        for row, (pair, circuit) in enumerate(zip(ends, circuit_ids(self._case), strict=True), 1):
            index[frozenset(pair)].append((circuit, [row]))
        for (buses, circuit), rows in three_winding_rows(self._case).items():
            if len(buses) == 3:
                index[buses].append((circuit, [row + 1 for row in rows]))
        return index

    @cached_property
    def _generators(self) -> _Index:
        index: _Index = defaultdict(list)
        buses = self._case.gen[:, col.GEN_BUS].tolist()
        for row, (bus, machine) in enumerate(zip(buses, machine_ids(self._case), strict=True), 1):
            index[frozenset([bus])].append((machine, [row]))
        return index
