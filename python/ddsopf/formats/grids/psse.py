"""PSS/E RAW files. They carry no costs."""

import math
from pathlib import Path

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import dcline_row, move_end_shunts, stacked
from ddsopf.formats.grids.psse_records import RawFile, Record
from ddsopf.formats.text import read_text
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Extra
from ddsopf.grid.tables import listing

_NEEDED = ("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer")
_LEFT_OUT = ("multi-terminal DC", "FACTS device", "GNE device", "induction machine", "substation")
_WINDING_OUT = (4, 2, 3)  # the STAT that takes out only winding 1, 2 or 3
_SMALLEST_REACTANCE = 1e-4  # PSS/E's threshold for a zero-impedance line


def read_psse(path: Path, name: str) -> Case:
    raw = RawFile(read_text(path), str(path))
    if raw.ends_in in _NEEDED:
        raise InputError(f"{path} ends inside its {raw.ends_in} data, with no Q line; it may be cut short.")
    if not raw.sections["bus"]:
        raise InputError(f"{path} has no bus records.")
    return _Converter(raw).case(name)


class _Converter:
    def __init__(self, raw: RawFile) -> None:
        self._raw, self._base = raw, raw.base
        self._buses: dict[float, list[float]] = {}
        self._bus_names: list[str] = []
        self._branches: list[list[float]] = []
        self._circuits: list[str] = []
        self._stars: list[float] = []
        self._end_shunts: list[tuple[complex, complex]] = []
        self._remarks: dict[str, list[str]] = {}  # each note, with the elements that it is about

    def case(self, name: str) -> Case:
        raw = self._raw
        for record in raw.records("bus"):
            self._add_bus(record)
        self._last_bus = max(self._buses)
        for record in raw.records("load"):
            self._add_load(record)
        for record in raw.records("fixed shunt"):
            self._add(record, col.GS, record.pair("GL", "BL"))
        for record in raw.records("switched shunt"):
            self._add(record, col.GS, 1j * record.number("BINIT", 0))
            self._remark(record, "Switched shunts stay at BINIT", record.number("STATUS", 1))
        for record in raw.records("branch") + raw.records("switching device"):
            self._add_line(record)
        for lines in raw.sections["transformer"]:
            self._add_transformer(*lines)
        generators = raw.records("generator")
        gen = stacked([self._gen_row(record) for record in generators])
        dcline = [self._two_terminal_row(*lines) for lines in raw.sections["two-terminal DC"]]
        dcline += [self._vsc_row(*lines) for lines in raw.sections["VSC DC"]]
        bus, branch = np.array(list(self._buses.values())), stacked(self._branches)
        notes = move_end_shunts(bus, branch, self._end_shunts)
        notes += [f"{remark} (line {listing(lines)})." for remark, lines in self._remarks.items()]
        if found := [section for section in _LEFT_OUT if raw.sections[section]]:
            notes.append(f"The model leaves out the file's {' and '.join(found)} data.")
        if raw.ends_in:
            notes.append(f"The file ends at its {raw.ends_in} data with no Q line. Check that it is whole.")
        extras: dict[str, Extra] = {
            "bus_name": tuple((text,) for text in self._bus_names),
            "gen_id": tuple((record.text("ID", "1"),) for record in generators),
            "branch_id": tuple((text,) for text in self._circuits),
        }
        if self._stars:
            extras["star_bus"] = np.array(self._stars)[:, None]
        return Case(
            name,
            self._base,
            bus,
            gen,
            branch,
            None,
            stacked(dcline) if dcline else None,
            extras,
            tuple(notes),
        )

    def _remark(self, record: Record, remark: str, applies: object = True) -> None:
        if applies:
            self._remarks.setdefault(remark, []).append(record.place.rpartition(" ")[2])

    def _bus(self, record: Record, field: str = "I") -> list[float]:
        number = abs(record.number(field))  # a minus sign marks the metered end
        if number not in self._buses:
            raise InputError(f"{record.place}: {field} is bus {number:.15g}, which is not in the bus data.")
        return self._buses[number]

    def _add(self, record: Record, column: int, power: complex) -> None:
        """Add to the record's bus, in this column and the next, if the record is in service."""
        bus = self._bus(record)
        if record.number("STATUS", 1):
            bus[column] += power.real
            bus[column + 1] += power.imag

    def _add_bus(self, record: Record) -> None:
        read = record.number
        if (number := read("I")) in self._buses:
            raise InputError(f"{record.place}: bus {number:.15g} is given twice.")
        self._remark(record, "Buses without voltage limits get 0.9 to 1.1 p.u.", not record.text("NVHI"))
        self._bus_names.append(record.text("NAME"))
        self._buses[number] = [
            *(number, read("IDE", 1), 0, 0, read("GL", 0), read("BL", 0), read("AREA", 1), read("VM", 1)),
            *(read("VA", 0), read("BASKV", 0), read("ZONE", 1), read("NVHI", 1.1), read("NVLO", 0.9)),
        ]

    def _add_load(self, record: Record) -> None:
        current, admittance = record.pair("IP", "IQ"), record.pair("YP", "YQ")
        embedded = record.pair("DGENP", "DGENQ") if record.number("DGENM", 0) else 0
        self._add(record, col.PD, record.pair("PL", "QL") + current * self._bus(record)[col.VM] - embedded)
        self._add(record, col.GS, admittance)
        if record.number("STATUS", 1):
            self._remark(record, "Constant-current loads are constant power at the file's voltage", current)
            self._remark(record, "Constant-admittance loads are shunts", admittance)
            self._remark(record, "Distributed generation is subtracted from its load", embedded)

    def _gen_row(self, record: Record) -> list[float]:
        read, bus = record.number, self._bus(record)
        number, active, status = bus[col.BUS_I], read("PG", 0), read("STAT", 1)
        qmax, qmin = read("QT", 9999), read("QB", -9999)
        if (mode := read("WMOD", 0)) in (2, 3):
            if not 0 < abs(factor := read("WPF", 1)) <= 1:
                raise InputError(f"{record.place}: WPF is {factor:g}; it must be a power factor.")
            reactive = active * math.sqrt(1 - factor * factor) / factor
            qmax, qmin = (abs(reactive), -abs(reactive)) if mode == 2 else (reactive, reactive)
            self._remark(record, "Wind machines' reactive limits follow from WPF at the file's PG", status)
        if status:
            remote, step_up = read("IREG", 0) not in (0, number), record.pair("RT", "XT")
            self._remark(record, "Generators hold their own bus's voltage, not the remote bus IREG's", remote)
            self._remark(record, "Step-up transformers inside generator records are left out", step_up)
        return [
            *(number, active, read("QG", 0), qmax, qmin, read("VS", 1), read("MBASE", self._base), status),
            *(read("PT", 9999), read("PB", -9999)),
        ]

    def _add_branch(
        self,
        rated: Record,
        ends: tuple[list[float], list[float]],
        impedance: complex,
        status: float,
        tap: float = 0,
        shunts: tuple[complex, complex] = (0, 0),
    ) -> None:
        if not impedance:
            impedance = 1j * _SMALLEST_REACTANCE
            self._remark(rated, f"Branches with no impedance get X = {_SMALLEST_REACTANCE} p.u.", status)
        row = [ends[0][col.BUS_I], ends[1][col.BUS_I], impedance.real, impedance.imag, rated.number("B", 0)]
        row += [rated.number(rate, 0) for rate in ("RATE1", "RATE2", "RATE3")]
        self._branches.append([*row, tap, rated.number("ANG", 0), float(status != 0), -360, 360])
        self._end_shunts.append((shunts[0] * self._base, shunts[1] * self._base))

    def _add_line(self, record: Record) -> None:
        ends = self._bus(record), self._bus(record, "J")
        self._circuits.append(record.text("CKT", "1"))
        impedance = complex(record.number("R", 0), record.number("X"))
        shunts = record.pair("GI", "BI"), record.pair("GJ", "BJ")
        self._add_branch(record, ends, impedance, record.number("STAT", 1), shunts=shunts)

    def _add_transformer(self, record: Record, impedances: Record, *windings: Record) -> None:
        """Each winding is an ideal ratio at its bus, and the impedances lie between those."""
        buses = [self._bus(record, field) for field in "IJK"[: len(windings)]]
        ratios = [_ratio(record, *pair) for pair in zip(windings, buses, strict=True)]
        status = record.number("STAT", 1)
        self._circuits += [record.text("CKT", "1")] * (1 if len(windings) == 2 else 3)
        magnetising = self._magnetising(record, impedances, windings[0], buses[0])
        for winding in windings if status else ():
            self._remark(
                winding, "Adjustable taps and phase shifts stay as they stand", winding.number("COD", 0) > 0
            )
            self._remark(winding, "Impedance correction tables are left out", winding.number("TAB", 0))
        if len(windings) == 2:
            impedance = self._impedance(record, impedances, "1-2") * ratios[1] * ratios[1]
            ends = buses[0], buses[1]
            self._add_branch(windings[0], ends, impedance, status, ratios[0] / ratios[1], (magnetising, 0))
            return
        self._last_bus += 1
        star = [self._last_bus, col.PQ if status else col.NONE, 0, 0, 0, 0, buses[0][col.BUS_AREA]]
        star += [impedances.number("VMSTAR", 1), impedances.number("ANSTAR", 0), 0, buses[0][col.ZONE], 2, 0]
        self._buses[self._last_bus] = star
        self._stars.append(self._last_bus)
        self._bus_names.append(f"star point of {'-'.join(record.text(field) for field in 'IJK')}")
        self._remark(
            record, "Each three-winding transformer adds a star bus, numbered after the file's buses"
        )
        z12, z23, z31 = (self._impedance(record, impedances, pair) for pair in ("1-2", "2-3", "3-1"))
        for leg, opposite in enumerate((z23, z31, z12)):
            on = status not in (0, _WINDING_OUT[leg])
            impedance, shunts = (z12 + z23 + z31) / 2 - opposite, (0 if leg else magnetising, 0)
            if abs(impedance) < 1e-12:  # the pairs cancel, but for rounding
                impedance = 0
            self._add_branch(windings[leg], (buses[leg], star), impedance, on, ratios[leg], shunts)

    def _own_base(self, impedances: Record, pair: str) -> float:
        if (base := impedances.number(f"SBASE{pair}", self._base)) <= 0:
            raise InputError(f"{impedances.place}: SBASE{pair} must be positive.")
        return base

    def _impedance(self, record: Record, impedances: Record, pair: str) -> complex:
        resistance, reactance = impedances.number(f"R{pair}", 0), impedances.number(f"X{pair}")
        if (code := _code(record, "CZ", 3)) == 1:
            return complex(resistance, reactance)
        base = self._own_base(impedances, pair)
        if code == 3:  # load loss in watts, and the impedance's magnitude
            resistance /= 1e6 * base
            reactance = _other_side(impedances, reactance, resistance)
        return complex(resistance, reactance) * self._base / base

    def _magnetising(self, record: Record, impedances: Record, winding: Record, bus: list[float]) -> complex:
        given = record.pair("MAG1", "MAG2")
        if _code(record, "CM", 2) == 1 or not given:
            return given
        base = self._own_base(impedances, "1-2")  # no-load loss in watts, and the exciting current
        conductance = given.real / 1e6 / base
        susceptance = -_other_side(record, given.imag, conductance) if given.imag else 0
        nominal = _per_unit(winding, "NOMV", bus)
        return complex(conductance, susceptance) * base / self._base / nominal / nominal

    def _two_terminal_row(self, record: Record, rectifier: Record, inverter: Record) -> list[float]:
        mode, setting, kv = record.number("MDC", 0), record.number("SETVL"), record.number("VSCHD")
        power = abs(setting) * (kv / 1000 if mode == 2 else 1)  # MDC 2 sets amperes
        current = power / kv if kv else 0
        loss = record.number("RDC") * current * current
        sent = power + loss if setting < 0 or mode == 2 else power  # a negative setting is the inverter's
        self._remark(record, "DC converters draw and supply no reactive power here", mode)
        from_bus, to_bus = (self._bus(end, "IBUS")[col.BUS_I] for end in (rectifier, inverter))
        return dcline_row(from_bus, to_bus, float(mode != 0), sent, sent - loss)

    def _vsc_row(self, record: Record, *converters: Record) -> list[float]:
        other, setter = sorted(converters, key=lambda converter: converter.number("TYPE", 0))
        on = bool(record.number("MDC", 1) and other.number("TYPE", 0)) and setter.number("TYPE", 0) == 2
        self._remark(record, "VSC lines carry DCSET with no losses and no reactive power", on)
        power = setter.number("DCSET", 0)  # into the AC grid
        from_bus, to_bus = (self._bus(end, "IBUS")[col.BUS_I] for end in (other, setter))
        return dcline_row(from_bus, to_bus, float(on), power, power)


def _code(record: Record, field: str, largest: int) -> int:
    code = record.number(field, 1) or 1
    if code not in range(1, largest + 1):
        raise InputError(f"{record.place}: {field} is {code:g}; it must be from 1 to {largest}.")
    return int(code)


def _other_side(record: Record, magnitude: float, real: float) -> float:
    if abs(magnitude) < abs(real):
        raise InputError(f"{record.place}: the loss in watts is more than the magnitude beside it allows.")
    return math.copysign(math.sqrt((magnitude - real) * (magnitude + real)), magnitude)


def _per_unit(winding: Record, field: str, bus: list[float]) -> float:
    """A winding's value in kV on its bus's base; 1 if it is left at 0."""
    if not (kv := winding.number(field, 0)):
        return 1.0
    if bus[col.BASE_KV] <= 0 or not kv / bus[col.BASE_KV] > 0:
        raise InputError(f"{winding.place}: {field} is in kV, so it and its bus's BASKV must be positive.")
    return kv / bus[col.BASE_KV]


def _ratio(record: Record, winding: Record, bus: list[float]) -> float:
    if (code := _code(record, "CW", 3)) == 2:
        return _per_unit(winding, "WINDV", bus)
    ratio = (winding.number("WINDV", 1) or 1) * (_per_unit(winding, "NOMV", bus) if code == 3 else 1)
    if not ratio > 0:
        raise InputError(f"{winding.place}: WINDV must be positive.")
    return ratio
