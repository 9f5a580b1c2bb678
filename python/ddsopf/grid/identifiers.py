"""What a case's extra fields say of its elements, such as the ids by which side files name them."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.tables import Table


def plain_id(cell: object) -> str:
    """The form in which ids are compared: trimmed, in capitals, and 1 for a spreadsheet's 1.0."""
    return str(cell).strip(" '\"").removesuffix(".0").upper()


def machine_ids(case: Case) -> list[str]:
    """Per row of the gen table. Without ids in the file, its place among the generators at its bus."""
    return _ids(case, "gen_id", Table(case, "gen").raw(col.GEN_BUS).tolist())


def circuit_ids(case: Case) -> list[str]:
    """Per row of the branch table. Without ids in the file, its place among those that join its buses."""
    ends = Table(case, "branch").values[:, [col.F_BUS, col.T_BUS]].tolist()
    return _ids(case, "branch_id", [frozenset(pair) for pair in ends])


def three_winding_rows(case: Case) -> dict[tuple[frozenset[int], str], list[int]]:
    """Each three-winding transformer's rows of the branch table, from 0, by its three buses and its id."""
    branch, ids = Table(case, "branch"), circuit_ids(case)
    stars = Table(case, "bus").raw(col.BUS_I)[marked_buses(case, col.STAR_BUS)]
    legs: dict[float, list[int]] = {star: [] for star in stars.tolist()}
    for row, end in enumerate(branch.raw(col.T_BUS).tolist()):
        if end in legs:
            legs[end].append(row)
    start = branch.raw(col.F_BUS)
    return {(frozenset(map(int, start[rows])), ids[rows[0]]): rows for rows in legs.values() if rows}


def marked_buses(case: Case, field: str) -> Flags:
    """Per row of the bus table, whether an extra field lists its number."""
    listed = case.extras.get(field)
    return np.isin(Table(case, "bus").raw(col.BUS_I), listed if isinstance(listed, np.ndarray) else [])


def per_branch(case: Case, field: str) -> Floats:
    """An extra field with a number for each row of the branch table; zeros where it has none."""
    values, count = case.extras.get(field), len(Table(case, "branch"))
    if not isinstance(values, np.ndarray) or values.size > count:
        return np.zeros(count)
    return np.pad(values.ravel(), (0, count - values.size))


def _ids(case: Case, field: str, places: list[Hashable]) -> list[str]:
    cells = case.extras.get(field)
    if isinstance(cells, tuple) and len(cells) == len(places) and all(cells):
        return [plain_id(row[0]) for row in cells]
    return list(_counted(places))


def _counted(places: list[Hashable]) -> Iterable[str]:
    seen: Counter[Hashable] = Counter()
    for place in places:
        seen[place] += 1
        yield str(seen[place])
