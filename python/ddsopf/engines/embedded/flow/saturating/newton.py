"""The mismatch, and one step of Newton's method with each lane's own Jacobian.

Lanes differ in their outage and in which buses hold their voltage, so they cannot share factors. They do
share the pattern, and a factorisation in lanes costs little more than a solve. The mismatch is eliminated
along with the matrix, so L is never stored.

Every bus has both balances. The angle of an island's last live bus, its anchor, is fixed, and the change
in the island's generation takes that unknown's place.
"""

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import NUDGE, block, move, pair, set_block, set_pair
from ddsopf.engines.embedded.flow.lanes import LaneArray, Lanes, choose, larger, like, load, store
from ddsopf.engines.embedded.flow.saturating.work import Linear, Work
from ddsopf.engines.prepared.elimination import Elimination
from ddsopf.engines.prepared.layout import Indices, Pattern, Table


@inlined
def mismatch(pattern: Pattern, places: Table, work: Work, known_current: Floats) -> Lanes:
    """Write the mismatch, and return its largest size or NaN. `survey` judges the supplies' Q.

    `known_current` spares the product with the admittances where all lanes share it, and is otherwise empty.
    """
    voltage, supplies, quick, careful = work.voltage, work.supplies, work.quick, work.careful
    worst = total = like(voltage, 0.0)
    for place in range(len(places)):
        first, last = pattern.admittance_start[place], pattern.admittance_start[place + 1]
        if len(known_current):
            real, imag = pair(known_current, place)
        elif work.altered[place]:
            real, imag = _current(work.admittance, pattern.admittance_column, first, last, voltage)
        else:
            real, imag = _current(pattern.admittance, pattern.admittance_column, first, last, voltage)
        e, f = pair(voltage, place)
        supply = places[place]["supply"]
        p = load(supplies.active, supply) - load(work.demand, 2 * place) - e * real - f * imag
        q = e * imag - load(work.demand, 2 * place + 1) - f * real
        if len(careful.step):
            set_pair(careful.voltage, place, e, f)
            set_pair(careful.step, place, p, q)
        else:
            set_pair(quick.step, place, p, q)
            if not len(work.small.used):
                set_pair(quick.voltage, place, e, f)
        total += p * q  # keeps the NaN that `larger` drops
        worst = larger(worst, abs(p))
        if supply < len(supplies.reactive) - 1:
            store(supplies.reactive, supply, -q)
        else:
            worst = larger(worst, abs(q))
    return worst + 0.0 * total


@inlined
def _current(
    admittance: LaneArray, column: Indices, first: int, last: int, voltage: LaneArray
) -> tuple[Lanes, Lanes]:
    real = imag = like(voltage, 0.0)
    for k in range(first, last):
        g, b = pair(admittance, k)
        e, f = pair(voltage, column[k])
        real = real + g * e - b * f
        imag = imag + g * f + b * e
    return real, imag


@inlined
def advance(
    pattern: Pattern, plan: Elimination, places: Table, work: Work, linear: Linear, moving: Lanes
) -> Lanes:
    """Move the lanes where `moving` is 1. Return how many pivots have a negative determinant."""
    size, step, total = len(places), linear.step, work.islands.total
    for island in range(len(total)):
        set_pair(step, size + island, like(step, -1.0), like(step, 0.0))
    inverted = _eliminate(pattern, plan, places, work, linear)
    mask = like(step, moving)
    for island in range(len(total)):
        fall = choose(mask, load(step, 2 * (size + island) + 1), 0.0)
        store(total, island, load(total, island) - like(total, fall))
    for done in range(size):
        place = size - 1 - done
        x = y = like(step, 0.0)
        for k in range(plan.upper_start[place], plan.upper_start[place + 1]):
            a, b, c, d = block(linear.upper, k)
            r, s = pair(step, plan.upper_column[k])
            x = x - a * r - b * s
            y = y - c * r - d * s
        set_pair(step, place, x, y)
        move(work.voltage, place, like(total, choose(mask, x, 0.0)), like(total, choose(mask, y, 0.0)))
    return like(total, inverted)


@inlined
def _eliminate(pattern: Pattern, plan: Elimination, places: Table, work: Work, linear: Linear) -> Lanes:
    """Reduce the system to I + U, row by row, and find the fall in each island's generation."""
    row, upper = linear.row, linear.upper
    zero = inverted = like(row, 0.0)
    update = np.uint64(0)
    for place in range(len(places)):
        bus, first_lower, first_upper = places[place], pattern.lower_start[place], plan.upper_start[place]
        diagonal = pattern.lower_start[place + 1] - first_lower
        last = diagonal + plan.upper_start[place + 1] - first_upper
        _jacobian_row(pattern, plan, bus, work, linear, place, diagonal)
        p, q = pair(linear.step, place)
        set_block(row, last, p, like(row, load(work.supplies.share, bus["supply"])), q, zero)

        for slot in range(diagonal):
            a, b, c, d = block(row, slot)
            set_block(row, slot, zero, zero, zero, zero)
            earlier = pattern.block_column[first_lower + slot]
            for j in range(plan.upper_start[earlier], plan.upper_start[earlier + 1]):
                target = plan.update_slot[update]
                update += np.uint64(1)
                for half in range(2):  # a column at a time, or the blocks overflow the registers
                    r, t, first = load(upper, 4 * j + half), load(upper, 4 * j + half + 2), 4 * target + half
                    w, y = load(row, first) - a * r - b * t, load(row, first + 2) - c * r - d * t
                    store(row, first, w)
                    store(row, first + 2, y)

        w, x, y, z = block(row, diagonal)
        set_block(row, diagonal, zero, zero, zero, zero)
        if work.anchoring[place]:
            elsewhere = like(row, abs(load(work.islands.anchor, bus["island"]) - place))
            p, p_share, q, q_share = block(row, last)
            w, y = choose(elsewhere, w, p_share + NUDGE), choose(elsewhere, y, q_share)
            fall = 2 * (len(places) + bus["island"]) + 1
            store(
                linear.step,
                fall,
                choose(elsewhere, load(linear.step, fall), (z * p - x * q) / (w * z - x * y)),
            )
        scale = 1.0 / (w * z - x * y)
        inverted += choose(scale, 0.0, 1.0)
        a, b, c, d = z * scale, -x * scale, -y * scale, w * scale
        for slot in range(diagonal + 1, last + 1):
            for half in range(2):
                r, t = load(row, 4 * slot + half), load(row, 4 * slot + half + 2)
                first = 4 * (first_upper + slot - diagonal - 1) + half
                store(upper, first, a * r + b * t)
                store(upper, first + 2, c * r + d * t)
            set_block(row, slot, zero, zero, zero, zero)
    return inverted


@inlined
def _jacobian_row(
    pattern: Pattern, plan: Elimination, bus: Table, work: Work, linear: Linear, place: int, diagonal: int
) -> None:
    """Where a lane holds the bus's voltage, the second equation is that of the magnitude alone."""
    row, voltage = linear.row, linear.voltage
    q_given = like(row, abs(load(work.supplies.side, bus["supply"])))
    e, f = pair(voltage, place)
    p = q = like(row, 0.0)
    for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
        if work.altered[place]:
            g, b = like(row, load(work.admittance, 2 * k)), like(row, load(work.admittance, 2 * k + 1))
        else:
            g, b = like(row, pattern.admittance[2 * k]), like(row, pattern.admittance[2 * k + 1])
        x, y = pair(voltage, pattern.admittance_column[k])
        real, imag = g * x - b * y, g * y + b * x
        dp, dq = e * real + f * imag, f * real - e * imag
        set_block(row, plan.admittance_slot[k], dq, dp, -q_given * dp, q_given * dq)
        p += dp
        q += dq
    a, b, c, d = block(row, diagonal)
    set_block(row, diagonal, a - q + NUDGE, b + p, c + q_given * p, d + q_given * q + (1.0 - q_given + NUDGE))
