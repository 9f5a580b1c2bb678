"""Transformer records. Each winding is an ideal ratio at its bus, and the impedances lie between those."""

import math

from ddsopf.errors import InputError
from ddsopf.formats.grids.psse.correction import Corrections
from ddsopf.formats.grids.psse.draft import Draft
from ddsopf.formats.grids.psse.records import Record
from ddsopf.grid import columns as col
from ddsopf.grid.unlimited import NO_VMAX

_WINDING_OUT = (4, 2, 3)  # the STAT that takes out only winding 1, 2 or 3
_PAIRS = ("1-2", "2-3", "3-1")


def add_transformer(
    draft: Draft, corrections: Corrections, record: Record, impedances: Record, *windings: Record
) -> None:
    buses = [draft.bus(record, field) for field in "IJK"[: len(windings)]]
    ratios = [_ratio(record, *pair) for pair in zip(windings, buses, strict=True)]
    status = record.number("STAT", 1)
    magnetising = _magnetising(draft.base, record, impedances, windings[0], buses[0])
    factors = [
        corrections.factor(winding, _tap_position(record, winding, bus, ratio), winding.number("ANG", 0))
        if status
        else 1
        for winding, bus, ratio in zip(windings, buses, ratios, strict=True)
    ]
    for winding in windings if status else ():
        draft.remark(
            winding, "Adjustable taps and phase shifts stay as they stand", winding.number("COD", 0) > 0
        )
    if len(windings) == 2:
        impedance = _impedance(draft.base, record, impedances, "1-2") * ratios[1] * ratios[1] * factors[0]
        ends = buses[0], buses[1]
        draft.add_branch(
            record, windings[0], ends, impedance, status, ratios[0] / ratios[1], (magnetising, 0)
        )
        return
    star = _add_star_bus(draft, record, impedances, buses[0])
    between = [_impedance(draft.base, record, impedances, pair) for pair in _PAIRS]
    if record.number("ZCOD", 0):  # the tables correct the impedances between buses, not the windings' own
        between, factors = [z * factor for z, factor in zip(between, factors, strict=True)], [1, 1, 1]
    z12, z23, z31 = between
    for leg, opposite in enumerate((z23, z31, z12)):
        on = status not in (0, _WINDING_OUT[leg])
        impedance, shunts = (z12 + z23 + z31) / 2 - opposite, (0 if leg else magnetising, 0)
        if abs(impedance) < 1e-12:  # the pairs cancel, but for rounding
            impedance = 0
        draft.add_branch(
            record, windings[leg], (buses[leg], star), impedance * factors[leg], on, ratios[leg], shunts
        )


def _add_star_bus(draft: Draft, record: Record, impedances: Record, first: list[float]) -> list[float]:
    number = (draft.stars[-1] if draft.stars else max(draft.buses)) + 1
    star = [number, col.PQ if record.number("STAT", 1) else col.NONE, 0, 0, 0, 0, first[col.BUS_AREA]]
    star += [impedances.number("VMSTAR", 1), impedances.number("ANSTAR", 0), 0, first[col.ZONE], NO_VMAX, 0]
    draft.buses[number] = star
    draft.stars.append(number)
    draft.bus_names.append(f"star point of {'-'.join(record.text(field) for field in 'IJK')}")
    draft.remark(record, "Each three-winding transformer adds a star bus, numbered after the file's buses")
    return star


def _tap_position(record: Record, winding: Record, bus: list[float], ratio: float) -> float:
    """The ratio by which a correction table is read: on the winding's nominal voltage, unless CW is 1."""
    by_table = winding.number("TAB", 0) and _code(record, "CW", 3) > 1
    return ratio / _per_unit(winding, "NOMV", bus) if by_table else ratio


def _own_base(system_base: float, impedances: Record, pair: str) -> float:
    if (base := impedances.number(f"SBASE{pair}", system_base)) <= 0:
        raise InputError(f"{impedances.place}: SBASE{pair} must be positive.")
    return base


def _impedance(system_base: float, record: Record, impedances: Record, pair: str) -> complex:
    resistance, reactance = impedances.number(f"R{pair}", 0), impedances.number(f"X{pair}")
    if (code := _code(record, "CZ", 3)) == 1:
        return complex(resistance, reactance)
    base = _own_base(system_base, impedances, pair)
    if code == 3:  # load loss in watts, and the impedance's magnitude
        resistance /= 1e6 * base
        reactance = _other_side(impedances, reactance, resistance)
    return complex(resistance, reactance) * system_base / base


def _magnetising(
    system_base: float, record: Record, impedances: Record, winding: Record, bus: list[float]
) -> complex:
    given = record.pair("MAG1", "MAG2")
    if _code(record, "CM", 2) == 1 or not given:
        return given
    base = _own_base(system_base, impedances, "1-2")  # no-load loss in watts, and the exciting current
    conductance = given.real / 1e6 / base
    susceptance = -_other_side(record, given.imag, conductance) if given.imag else 0
    nominal = _per_unit(winding, "NOMV", bus)
    return complex(conductance, susceptance) * base / system_base / nominal / nominal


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
