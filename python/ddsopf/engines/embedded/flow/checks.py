"""The limit checks, run on a group of lanes while its voltages are still in the cache.

Magnitudes are compared as squares and angles by a cosine, so a verdict needs no root, division or
arctangent. Those are worked out only when `quantities` has rows to receive the values.
"""

import math

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import pair, shortfall
from ddsopf.engines.embedded.flow.lanes import LaneArray, Lanes, larger, like, load, store
from ddsopf.engines.embedded.flow.tables import Schedule
from ddsopf.engines.prepared.layout import Layout, Table

_TAN_SIXTEENTH_TURN = math.tan(math.pi / 8)


@inlined
def check(
    layout: Layout, schedule: Schedule, change: LaneArray, voltage: LaneArray, quantities: LaneArray
) -> Lanes:
    """Return a number that is positive in the lanes that violate a limit."""
    lower, upper = layout.lower, layout.upper
    record = len(quantities) > 0
    excess = like(voltage, 0.0)

    generators = len(schedule.generators)
    first = generators + len(schedule.supplies)
    for index in range(first):
        if index < generators:
            generator = schedule.generators[index]
            value = generator["p"] + generator["share"] * load(change, generator["total"])
        else:
            supply = schedule.supplies[index - generators]
            p, q = shortfall(layout.pattern, schedule.places, change, voltage, supply["place"])
            value = supply["fixed"] - (q if supply["reactive"] else p)
        excess = larger(excess, larger(value - upper[index], lower[index] - value))
        if record:
            store(quantities, index, value)

    for bus in range(len(layout.place)):
        e, f = pair(voltage, layout.place[bus])
        square, low, high = e * e + f * f, lower[first + bus], upper[first + bus]
        excess = larger(excess, larger(square - high * abs(high), low * abs(low) - square))
        if record:
            store(quantities, first + bus, math.sqrt(square))

    first += len(layout.place)
    count = len(layout.branches)
    for k in range(count):
        branch = layout.branches[k]
        sent, received, off_arc, real, imag = branch_terms(branch, voltage)
        excess = larger(larger(excess, off_arc), larger(sent, received) - upper[first + k] ** 2)
        if record:
            store(quantities, first + k, math.sqrt(sent))
            store(quantities, first + count + k, math.sqrt(received))
            store(quantities, first + 2 * count + k, angle_across(branch, real, imag))
    return excess


@inlined
def branch_terms(branch: Table, voltage: LaneArray) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The squared flow at each end, a number that is positive outside the angle limits, and Vf conj(Vt)."""
    e, f = pair(voltage, branch["from_place"])
    x, y = pair(voltage, branch["to_place"])
    near, far = e * e + f * f, x * x + y * y
    real, imag = e * x + f * y, f * x - e * y
    along = branch["middle"].real * real + branch["middle"].imag * imag
    off_arc = branch["cosine_squared"] * near * far - along * abs(along)
    sent = _flow_squared(branch["yff"], branch["yft"], near, real, imag)
    received = _flow_squared(branch["ytt"], branch["ytf"], far, real, -imag)
    return sent, received, off_arc, real, imag


@inlined
def angle_across(branch: Table, real: Lanes, imag: Lanes) -> Lanes:
    shift = branch["shift_phasor"]
    return branch["shift"] + _argument(
        shift.real * real + shift.imag * imag, shift.real * imag - shift.imag * real
    )


@inlined
def _flow_squared(own: complex, mutual: complex, square: Lanes, real: Lanes, imag: Lanes) -> Lanes:
    p = own.real * square + mutual.real * real + mutual.imag * imag
    q = mutual.real * imag - mutual.imag * real - own.imag * square
    return p * p + q * q


@inlined
def _argument(real: Lanes, imag: Lanes) -> Lanes:
    """atan2(imag, real) to rounding error, in lanes, which the C library does not offer.

    Three reflections and a turn bring the angle within pi/8 of zero, where 18 terms of the
    arctangent's series are enough.
    """
    x, y = abs(imag) + abs(real), abs(imag) - abs(real)
    tangent = (abs(y) - _TAN_SIXTEENTH_TURN * x) / (x + _TAN_SIXTEENTH_TURN * abs(y))
    square = tangent * tangent
    series = 1 / 33 - square * (1 / 35)
    for term in range(16):
        series = 1 / (31 - 2 * term) - square * series
    from_diagonal = math.copysign(math.pi / 8 + tangent * series, y)
    return math.copysign(math.pi / 2 - math.copysign(math.pi / 4 - from_diagonal, real), imag)
