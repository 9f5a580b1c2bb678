"""DC lines as fixed transfers, with their losses and their converters' reactive power."""

import math

from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import dcline_row
from ddsopf.formats.grids.psse.draft import Draft
from ddsopf.formats.grids.psse.records import Record
from ddsopf.grid import columns as col

_BRIDGE = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's ideal DC voltage per AC voltage
_NO_OVERLAP = 1e-6  # radians; below this the formula for overlap loses its digits
_SETS_DC_VOLTAGE, _SETS_POWER = 1, 2  # values of a VSC's TYPE
_HOLDS_AC_VOLTAGE = 1  # value of its MODE


def add_two_terminal(draft: Draft, record: Record, rectifier: Record, inverter: Record) -> None:
    mode, setting, kv = record.number("MDC", 0), record.number("SETVL"), record.number("VSCHD")
    resistance, compounding = record.number("RDC"), record.number("RCOMP", 0)
    # VSCHD is the inverter's voltage plus RCOMP times the current, which is in kA.
    if mode == 2:  # the setting is in amperes
        current = abs(setting) / 1000
        sent = current * (kv + (resistance - compounding) * current)
    else:  # it is in MW: the rectifier's, or the inverter's if negative
        rise = (resistance if setting >= 0 else 0) - compounding
        squared = kv * kv + 4 * rise * abs(setting)
        if mode and setting and not (kv > 0 and squared >= 0):
            raise InputError(f"{record.place}: the line cannot carry SETVL at the voltage VSCHD.")
        current = 2 * abs(setting) / (kv + math.sqrt(squared)) if mode and setting else 0
        sent = abs(setting) + (resistance * current * current if setting < 0 else 0)
    loss = resistance * current * current
    ends = draft.bus(rectifier, "IBUS"), draft.bus(inverter, "IBUS")
    row = dcline_row(ends[0][col.BUS_I], ends[1][col.BUS_I], float(mode != 0), sent, sent - loss)
    if mode and current:
        row[col.DC_QF] = -_reactive_draw(rectifier, ends[0][col.VM], sent, current, 1)
        row[col.DC_QT] = -_reactive_draw(inverter, ends[1][col.VM], sent - loss, current, -1)
        draft.remark(record, "DC converters draw fixed reactive power, as at the file's voltages and taps")
    draft.dclines.append(row)


def _reactive_draw(converter: Record, vm: float, power: float, current: float, direction: int) -> float:
    """MVAr, from the overlap and the firing or extinction angle: the tap's, held within its limits."""
    read = converter.number
    bridges, least = read("NB", 1), math.radians(read("ANMN", 0))
    most = max(least, math.radians(read("ANMX", 0)))
    if bridges < 1 or least < 0 or most > math.pi / 2 or least >= math.pi / 2:
        raise InputError(f"{converter.place}: a converter needs a bridge or more, and angles from 0 to 90.")
    commutation = 3 / math.pi * read("XC", 0) * current
    needed = abs(power / current) / bridges + commutation + direction * 2 * read("RC", 0) * current
    if not (needed > commutation >= 0):
        raise InputError(f"{converter.place}: RC and XC leave this converter no DC voltage at its current.")
    ideal = _BRIDGE * vm * read("EBAS", 0) * read("TR", 1) / (read("TAP", 1) or 1)
    angle = min(max(math.acos(needed / ideal) if ideal > needed else 0, least), most)
    end = math.acos(math.cos(angle) * (1 - 2 * commutation / needed))
    if end - angle < _NO_OVERLAP:
        return abs(power) * math.tan(angle)
    lag = 2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)
    return abs(power) * lag / (math.cos(2 * angle) - math.cos(2 * end))


def add_vsc(draft: Draft, record: Record, *converters: Record) -> None:
    other, setter = sorted(converters, key=lambda converter: converter.number("TYPE", 0))
    kinds = other.number("TYPE", 0), setter.number("TYPE", 0)
    on = bool(record.number("MDC", 1) and kinds[0])
    if on and kinds != (_SETS_DC_VOLTAGE, _SETS_POWER):
        draft.refuse(record, "A VSC line needs one converter of TYPE 1 and one of TYPE 2, or MDC 0")
        on = False
    received, kv = setter.number("DCSET", 0), other.number("DCSET", 0)  # MW into the AC grid, and kV
    current = abs(received / kv) if kv else 0  # kA
    loss = record.number("RDC", 0) * current * current
    for converter in converters:
        kilowatts = converter.number("ALOSS", 0) + converter.number("BLOSS", 0) * current * 1000
        loss += max(kilowatts, converter.number("MINLOSS", 0)) / 1000
    from_bus, to_bus = (draft.bus(end, "IBUS")[col.BUS_I] for end in (other, setter))
    row = dcline_row(from_bus, to_bus, float(on), received + loss, received)
    if on:
        row[col.DC_QF] = _add_reactive_control(draft, other, -received - loss)
        row[col.DC_QT] = _add_reactive_control(draft, setter, received)
    draft.dclines.append(row)


def _add_reactive_control(draft: Draft, converter: Record, power: float) -> float:
    """Return the fixed reactive output. A converter that holds its voltage becomes a generator instead."""
    read, bus = converter.number, draft.bus(converter, "IBUS")
    by_current = math.sqrt(3) * bus[col.BASE_KV] * bus[col.VMIN] * read("IMAX", 0) / 1000
    rating = min(filter(None, (read("SMAX", 0), by_current)), default=math.inf)
    draft.refuse(
        converter, "A VSC's DCSET is more than its SMAX or IMAX allows; lower it", abs(power) > rating
    )
    if read("MODE", _HOLDS_AC_VOLTAGE) != _HOLDS_AC_VOLTAGE:
        if not 0 < abs(factor := read("ACSET", 1)) <= 1:
            raise InputError(f"{converter.place}: ACSET is {factor:g}; it must be a power factor.")
        return power * math.sqrt(1 - factor * factor) / factor
    room = math.sqrt(max(rating * rating - power * power, 0))
    voltage = read("ACSET", 1) if read("REMOT", 0) in (0, bus[col.BUS_I]) else bus[col.VM]
    draft.add_compensator(bus, "VSC", max(read("MINQ", -9999), -room), min(read("MAXQ", 9999), room), voltage)
    draft.remark(converter, "VSCs that hold a voltage are generators of reactive power, after the machines")
    return 0
