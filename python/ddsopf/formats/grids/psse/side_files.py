"""Costs from a .rop file and participation factors from an .inl file, as the GO Competition reads them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import needs_cost, piecewise_row, polynomial_row, stacked
from ddsopf.formats.grids.psse.records import Record, positions
from ddsopf.formats.text import read_text
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Obstacle
from ddsopf.grid.identifiers import machine_ids, plain_id
from ddsopf.grid.tables import Table, listing, widened
from ddsopf.grid.wording import row_name

_ROP_SECTIONS = {
    "bus voltage constraint": "",
    "adjustable bus shunt": "",
    "bus load": "",
    "adjustable bus load table": "",
    "generator dispatch": "BUS GENID DISP DSPTBL",
    "active power dispatch": "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL",
    "generation reserve": "",
    "reactive capability": "",
    "adjustable branch reactance": "",
    "piecewise linear cost": "TBL",
    "piecewise quadratic cost": "TBL",
    "polynomial cost": "TBL LABEL COST COSTLIN COSTQUAD COSTEXP",
    "period reserve": "",
    "branch flow constraint": "",
    "interface flow": "",
    "linear constraint": "",
    "DC line constraint": "",
}
_CURVES = {1: "polynomial cost", 2: "piecewise linear cost"}  # by CTYP
_SAME_LIMIT = 0.01  # MW; the two files print their limits to different digits


def beside(path: Path, suffix: str) -> Path | None:
    """The file with the same name and this suffix, unless there is none or it is empty."""
    files = (path.with_suffix(each) for each in (suffix, suffix.upper()))
    return next((file for file in files if file.is_file() and file.stat().st_size), None)


def with_participation(case: Case, path: Path) -> Case:
    """The column R is the factor itself, not PSS/E's droop."""
    records = []
    for record in _records(path, "I ID H PMAX PMIN R"):
        if record.ends_section or record.ends_file:
            break
        if record.number("R") < 0:
            raise InputError(f"{record.place}: R is a participation factor, so it must not be negative.")
        records.append(record)
    by_row, notes = _by_generator(case, records, "I", "ID", path)
    gen = widened(case.gen, col.APF + 1)
    gen[list(by_row), col.APF] = [record.number("R") for record in by_row.values()]
    absent = f"; {_names(case, rows)} has none" if (rows := _missing(case, by_row)) else ""
    note = f"Participation factors are column R of {path.name}, as in the GO Competition{absent}."
    return replace(case, gen=gen, notes=(*case.notes, note, *notes))


def with_rop_costs(case: Case, path: Path) -> Case:
    sections = _rop_sections(path)
    tables = {
        name: _by_number(sections[name]) for name, fields in _ROP_SECTIONS.items() if "TBL" in fields.split()
    }
    dispatched = [lines[0] for lines in sections["generator dispatch"]]
    by_row, notes = _by_generator(case, dispatched, "BUS", "GENID", path)
    if rows := _missing(case, by_row):
        raise InputError(
            f"{path} has no generator dispatch record for {_names(case, rows)}. Add one for each."
        )
    costs, narrower, gen = [polynomial_row([0])] * len(case.gen), [], Table(case, "gen")
    for row, record in by_row.items():
        [table] = _referred(record, "DSPTBL", tables, "active power dispatch")
        if (kind := table.number("CTYP", 1)) not in _CURVES:
            raise InputError(f"{table.place}: CTYP is {kind:g}; only 1 (polynomial) and 2 (linear) are read.")
        costs[row] = _cost_row(
            _referred(table, "CTBL", tables, _CURVES[int(kind)]), table.number("FUELCOST", 1)
        )
        pmax, pmin = gen.values[row, [col.PMAX, col.PMIN]]
        if max(pmax - table.number("PMAX", pmax), table.number("PMIN", pmin) - pmin) > _SAME_LIMIT:
            narrower.append(row)
    replacing = "" if case.gencost is None else ", and replace the case's own"
    notes.insert(0, f"The costs come from {path.name}{replacing}.")
    if narrower:
        notes.append(
            f"{path.name} has narrower active limits for {_names(case, narrower)}. As in the GO Competition, "
            "the RAW file's PT and PB hold."
        )
    obstacles = [
        Obstacle(
            f"The model leaves out the {name} data of {path.name} (line {lines[0][0].line}). Remove it.",
            False,
        )
        for name, lines in sections.items()
        if lines and not _ROP_SECTIONS[name]
    ]
    return replace(
        case, gencost=stacked(costs), notes=(*case.notes, *notes), obstacles=(*case.obstacles, *obstacles)
    )


def _records(path: Path, fields: str = "") -> Iterator[Record]:
    names = positions(fields)
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.lstrip().startswith("@!") and any(
            (record := Record(line, f"{path}, line {number}", names)).fields
        ):
            yield record


def _rop_sections(path: Path) -> dict[str, list[list[Record]]]:
    records = _records(path)
    if (header := next(records, None)) is None or header.fields[0] != "0":
        raise InputError(f"{path} is not a .rop file, or holds changes to another: it must start with a 0.")
    sections: dict[str, list[list[Record]]] = defaultdict(list)
    for name, fields in _ROP_SECTIONS.items():
        for record in records:
            if record.ends_file:
                return sections
            if record.ends_section:
                break
            lines = [record.named(positions(fields))]
            if name.startswith("piecewise"):  # its label may hold blanks, so the count is found from the end
                last = max(index for index, text in enumerate(record.fields) if text)
                count = record.named({"NPAIRS": last}).count("NPAIRS")
                lines += [point.named(positions("X Y")) for point in islice(records, count)]
                if len(lines) <= count:
                    raise InputError(f"{record.place}: the file ends inside this cost table. It may be cut.")
            sections[name].append(lines)
    return sections


def _by_number(tables: list[list[Record]]) -> dict[float, list[Record]]:
    found: dict[float, list[Record]] = {}
    for lines in tables:
        if found.setdefault(number := lines[0].number("TBL"), lines) is not lines:
            raise InputError(f"{lines[0].place}: table {number:g} is given twice.")
    return found


def _referred(
    record: Record, field: str, tables: dict[str, dict[float, list[Record]]], kind: str
) -> list[Record]:
    if (number := record.number(field)) not in tables[kind]:
        raise InputError(f"{record.place}: {field} is {number:g}, but there is no such {kind} table.")
    return tables[kind][number]


def _cost_row(lines: list[Record], fuel_cost: float) -> list[float]:
    head, *points = lines
    if not head.has("COST"):
        return piecewise_row([(point.number("X"), fuel_cost * point.number("Y")) for point in points])
    if head.number("COSTEXP", 0):
        raise InputError(f"{head.place}: COSTEXP must be 0, as exponential costs are not read.")
    return polynomial_row([fuel_cost * head.number(term, 0) for term in ("COSTQUAD", "COSTLIN", "COST")])


def _by_generator(
    case: Case, records: list[Record], bus: str, machine: str, path: Path
) -> tuple[dict[int, Record], list[str]]:
    """Each generator row's record, and a note on the records that name no generator."""
    keys = zip(Table(case, "gen").raw(col.GEN_BUS).tolist(), machine_ids(case), strict=True)
    row_of = {key: row for row, key in enumerate(keys)}
    found: dict[int, Record] = {}
    unknown = []
    for record in records:
        if (row := row_of.get((record.number(bus), plain_id(record.text(machine, "1"))))) is None:
            unknown.append(record.line)
        elif found.setdefault(row, record) is not record:
            raise InputError(f"{record.place}: this machine is already on line {found[row].line}.")
    return found, [f"{path.name}, line {listing(unknown)}: the grid has no such machine."] * bool(unknown)


def _missing(case: Case, given: dict[int, Record]) -> list[int]:
    return [row for row in np.flatnonzero(needs_cost(case)).tolist() if row not in given]


def _names(case: Case, rows: list[int]) -> str:
    return listing(row_name(case, "gen", row) for row in rows)
