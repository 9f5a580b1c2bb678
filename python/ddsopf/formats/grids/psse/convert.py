"""A RAW file's records as a Case."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.comparison import imbalances
from ddsopf.formats.grids.loads import split_constant_current
from ddsopf.formats.grids.parts import move_end_shunts, stacked
from ddsopf.formats.grids.psse.correction import Corrections
from ddsopf.formats.grids.psse.dc_lines import add_two_terminal, add_vsc
from ddsopf.formats.grids.psse.draft import Draft
from ddsopf.formats.grids.psse.records import RawFile, Record
from ddsopf.formats.grids.psse.side_files import beside, with_participation, with_rop_costs
from ddsopf.formats.grids.psse.transformers import add_transformer
from ddsopf.formats.text import read_text
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Extra, Obstacle
from ddsopf.grid.identifiers import plain_id
from ddsopf.grid.tables import listing

_NEEDED = ("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer")
_ROUNDING = 1e-5  # p.u.; PSS/E prints voltages to five decimals
_SOLVED_TO = 0.5  # MVA; five times PSS/E's usual tolerance, as loads and outputs are rounded too


def read_psse(path: Path, name: str, *, with_costs: bool = True) -> Case:
    """A .rop and an .inl file of the same name are read too; the first only `with_costs`."""
    raw = RawFile(read_text(path), str(path))
    if raw.ends_in in _NEEDED:
        raise InputError(f"{path} ends inside its {raw.ends_in} data, with no Q line; it may be cut short.")
    if not raw.sections["bus"]:
        raise InputError(f"{path} has no bus records.")
    case = _case(_draft(raw), name)
    if with_costs and (costs := beside(path, ".rop")):
        case = with_rop_costs(case, costs)
    if factors := beside(path, ".inl"):
        case = with_participation(case, factors)
    return replace(case, notes=(*case.notes, *_compared_with_stored_voltages(case)))


def _draft(raw: RawFile) -> Draft:
    draft, corrections = Draft(raw), Corrections(raw)
    for record in raw.records("bus"):
        _add_bus(draft, record)
    solved = len({bus[col.VA] for bus in draft.buses.values()}) > 1
    for record in raw.records("load"):
        _add_load(draft, record)
    for record in raw.records("fixed shunt"):
        draft.add_to_bus(record, col.GS, record.pair("GL", "BL"))
    for record in raw.records("switched shunt"):
        draft.add_to_bus(record, col.GS, 1j * record.number("BINIT", 0))
        draft.remark(record, "Switched shunts stay at BINIT", record.number("STATUS", 1))
    adjustments = {_circuit(record): record for record in raw.records("transformer adjustment")}
    for record in raw.records("branch") + raw.records("switching device"):
        _add_line(draft, corrections, record, adjustments.get(_circuit(record)) if adjustments else None)
    for lines in raw.sections["transformer"]:
        add_transformer(draft, corrections, *lines)
    for record in raw.records("generator"):
        _add_generator(draft, record, solved)
    for lines in raw.sections["two-terminal DC"]:
        add_two_terminal(draft, *lines)
    for lines in raw.sections["VSC DC"]:
        add_vsc(draft, *lines)
    _add_other_devices(draft)
    return draft


def _case(draft: Draft, name: str) -> Case:
    raw = draft.raw
    bus, branch = np.array(list(draft.buses.values()), dtype=float), stacked(draft.branches)
    notes = move_end_shunts(bus, branch, draft.end_shunts)
    notes += [f"{remark} (line {listing(lines)})." for remark, lines in draft.remarks.items()]
    if not raw.stated_revision:
        notes.append(
            f"The file states no revision; its records are laid out as in {raw.revision}. If that is wrong, "
            "write the revision as the third value of the first line."
        )
    if raw.ends_in:
        notes.append(f"The file ends at its {raw.ends_in} data with no Q line. Check that it is whole.")
    extras: dict[str, Extra] = draft.offsets.extras()
    for field, texts in (
        ("bus_name", draft.bus_names),
        ("gen_id", draft.machine_ids),
        ("branch_id", draft.circuits),
    ):
        extras[field] = tuple((text,) for text in texts)
    assumed = [record.number("I") for record in raw.records("bus") if not record.text("NVHI")]
    columns: dict[str, Sequence[float]] = {
        col.STAR_BUS: draft.stars,
        col.ASSUMED_VOLTAGE_LIMITS: assumed,
        col.CURRENT_RATED_AT: draft.by_current,
    }
    extras |= {
        field: np.array(values, dtype=float)[:, None] for field, values in columns.items() if any(values)
    }
    return Case(
        name,
        draft.base,
        bus,
        stacked(draft.generators),
        branch,
        dcline=stacked(draft.dclines) if draft.dclines else None,
        extras=extras,
        notes=tuple(notes),
        obstacles=tuple(
            Obstacle(f"{reason} (line {listing(lines)}).") for reason, lines in draft.refusals.items()
        ),
        format="PSS/E",
    )


def _compared_with_stored_voltages(case: Case) -> list[str]:
    if not np.ptp(case.bus[:, col.VA]):  # a flat start is no solution
        return []
    where = imbalances(case, rounding=_ROUNDING, tolerance=_SOLVED_TO, all_outputs=False)
    note = (
        f"At the voltages stored in the file, the converted grid is out of balance at bus {where}. Either "
        "the file was not saved from a solved case, or the conversion differs from PSS/E's model there."
    )
    return [note] * bool(where)


def _add_bus(draft: Draft, record: Record) -> None:
    read = record.number
    if (number := read("I")) in draft.buses:
        raise InputError(f"{record.place}: bus {number:.15g} is given twice.")
    draft.remark(record, "Buses without voltage limits get 0.9 to 1.1 p.u.", not record.text("NVHI"))
    draft.bus_names.append(record.text("NAME"))
    draft.buses[number] = [
        *(
            number,
            read("IDE", 1),
            read("PL", 0),
            read("QL", 0),
            read("GL", 0),
            read("BL", 0),
            read("AREA", 1),
        ),
        *(
            read("VM", 1),
            read("VA", 0),
            read("BASKV", 0),
            read("ZONE", 1),
            read("NVHI", 1.1),
            read("NVLO", 0.9),
        ),
    ]


def _add_load(draft: Draft, record: Record) -> None:
    bus, given = draft.bus(record), record.pair("PL", "QL")
    if not record.number("STATUS", 1):
        return
    current, admittance = record.pair("IP", "IQ"), record.pair("YP", "YQ")
    embedded = record.pair("DGENP", "DGENQ") if record.number("DGENM", 0) else 0
    power, shunt = split_constant_current(current, bus[col.VM] or 1)
    draft.add_to_bus(record, col.PD, given + power - embedded)
    draft.add_to_bus(record, col.GS, admittance + shunt)
    draft.offsets.see_load(bus[col.BUS_I], given + 2 * power)
    draft.offsets.add(bus[col.BUS_I], embedded + power)
    draft.remark(
        record, "Constant-current loads are half power and half shunt, exact at the file's voltage", current
    )
    draft.remark(record, "Constant-admittance loads are shunts", admittance)
    draft.remark(
        record, "Distributed generation is a fixed injection, outside the load that varies", embedded
    )


def _add_generator(draft: Draft, record: Record, solved: bool) -> None:
    read, bus = record.number, draft.bus(record)
    number, active, status = bus[col.BUS_I], read("PG", 0), read("STAT", 1)
    qmax, qmin, voltage = read("QT", 9999), read("QB", -9999), read("VS", 1)
    if (mode := read("WMOD", 0)) in (2, 3):
        if not 0 < abs(factor := read("WPF", 1)) <= 1:
            raise InputError(f"{record.place}: WPF is {factor:g}; it must be a power factor.")
        reactive = active * math.sqrt(1 - factor * factor) / factor
        qmax, qmin = (abs(reactive), -abs(reactive)) if mode == 2 else (reactive, reactive)
        draft.remark(record, "Wind machines' reactive limits follow from WPF at the file's PG", status)
    if read("IREG", 0) not in (0, number):
        voltage = bus[col.VM] if solved else voltage
        held = "the voltage stored for it" if solved else "VS, as the file stores no solution"
        draft.remark(record, f"Machines that regulate a remote bus (IREG) hold their own at {held}", status)
    step_up = status and record.pair("RT", "XT")
    draft.remark(
        record, "Step-up transformers in generator records are left out, as in a power flow", step_up
    )
    draft.machine_ids.append(record.text("ID", "1"))
    draft.generators.append(
        [
            *(number, active, read("QG", 0), qmax, qmin, voltage, read("MBASE", draft.base), status),
            *(read("PT", 9999), read("PB", -9999)),
        ]
    )


def _circuit(record: Record) -> tuple[frozenset[float], str]:
    return frozenset(abs(record.number(end)) for end in "IJ"), plain_id(record.text("CKT", "1"))


def _add_line(draft: Draft, corrections: Corrections, record: Record, adjustment: Record | None) -> None:
    """Until revision 27, a transformer is a line with a RATIO, and perhaps an adjustment record."""
    ends, tap = (draft.bus(record), draft.bus(record, "J")), record.number("RATIO", 0)
    impedance = complex(record.number("R", 0), record.number("X"))
    if adjustment:
        impedance *= corrections.factor(adjustment, tap, record.number("ANG", 0))
        draft.remark(adjustment, "Adjustable taps and phase shifts stay as they stand")
    shunts = record.pair("GI", "BI"), record.pair("GJ", "BJ")
    draft.add_branch(record, record, ends, impedance, record.number("STAT", 1), tap, shunts)


def _add_other_devices(draft: Draft) -> None:
    raw, remedy = draft.raw, "Replace it with loads at its buses and set its"
    for record in raw.records("FACTS device"):
        if not record.number("MODE", 1):
            continue
        if record.number("J", 0):
            draft.refuse(record, f"The model has no series FACTS device. {remedy} MODE to 0")
            continue
        bus = draft.bus(record)
        most = record.number("SHMX", 9999) * min(
            1, bus[col.VMIN]
        )  # a current, so least at the lowest voltage
        draft.add_compensator(bus, "FACTS", -most, most, record.number("VSET", 1))
        draft.remark(record, "Shunt FACTS devices are generators of reactive power, after the machines")
    for record in raw.records("multi-terminal DC"):
        draft.refuse(
            record, f"The model has no multi-terminal DC line. {remedy} MDC to 0", record.number("MDC", 0)
        )
    for record in raw.records("induction machine"):
        draft.refuse(
            record, f"The model has no induction machine. {remedy} STAT to 0", record.number("STAT", 1)
        )
    for record in raw.records("GNE device")[:1]:
        draft.refuse(record, "The model has no GNE devices. Replace them with loads at their buses")
    for record in raw.records("substation")[:1]:
        draft.remark(record, "The nodes and switches inside substations are left out; the bus data hold")
