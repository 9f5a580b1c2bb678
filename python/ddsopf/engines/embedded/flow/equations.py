"""The power-flow equations in lanes: mismatch, Jacobian, block LU and the voltage update.

Voltages are stored as real and imaginary parts, so the mismatch needs no sine or cosine. Steps are
taken in angle and relative magnitude. In those the Jacobian depends on angle differences only, so it
stays accurate when a sample turns a whole region against the reference.

Every bus has a 2x2 block. Where a bus holds its voltage or balances, the equation that drops out
is replaced by "no change". Pivots stay on the diagonal, so all samples share one sparsity pattern.

The shared factors and their solve are float32, which halves their cost. The mismatch is float64, so each
step also corrects the rounding of the one before. Load errors of a few percent take three or four
steps. Two refinements do not pay: dividing the mismatch by a power of the voltage saves no step in a
group of lanes, and Anderson or Broyden acceleration saves none either until errors are large enough to
need about ten.
"""

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.lanes import LaneArray, Lanes, larger, like, load, store
from ddsopf.engines.prepared.layout import Indices, Pattern, Table

# Added to the Jacobian's diagonal. It stands in for pivoting where a bus's admittances cancel exactly,
# as beside a series capacitor, and changes only the steps, never the solution.
NUDGE = 1e-8


@inlined
def pair(array: LaneArray, index: int) -> tuple[Lanes, Lanes]:
    return load(array, 2 * index), load(array, 2 * index + 1)


@inlined
def add(array: LaneArray, index: int, value: Lanes) -> None:
    store(array, index, load(array, index) + value)


@inlined
def set_pair(array: LaneArray, index: int, first: Lanes, second: Lanes) -> None:
    store(array, 2 * index, first)
    store(array, 2 * index + 1, second)


@inlined
def block(array: LaneArray, index: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    first = 4 * index
    return load(array, first), load(array, first + 1), load(array, first + 2), load(array, first + 3)


@inlined
def set_block(array: LaneArray, index: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(array, 4 * index, a)
    store(array, 4 * index + 1, b)
    store(array, 4 * index + 2, c)
    store(array, 4 * index + 3, d)


@inlined
def _injection_change(bus: Table, change: LaneArray) -> tuple[Lanes, Lanes]:
    total = load(change, bus["total"])
    return bus["share"] * total - load(change, bus["p_entry"]), -load(change, bus["q_entry"])


@inlined
def shortfall(
    pattern: Pattern, places: Table, change: LaneArray, voltage: LaneArray, place: int
) -> tuple[Lanes, Lanes]:
    """A bus's scheduled injection of P and Q, less what these voltages inject there."""
    real = imag = like(voltage, 0.0)
    for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
        g, b = pair(pattern.admittance, k)
        e, f = pair(voltage, pattern.admittance_column[k])
        real = real + g * e - b * f
        imag = imag + g * f + b * e
    e, f = pair(voltage, place)
    bus = places[place]
    dp, dq = _injection_change(bus, change)
    return bus["p"] + dp - e * real - f * imag, bus["q"] + dq - f * real + e * imag


@inlined
def nominal_mismatch(places: Table, change: LaneArray, step: LaneArray) -> None:
    """Write the mismatch at the nominal solution, which is just the change in the injections."""
    for place in range(len(places)):
        bus = places[place]
        dp, dq = _injection_change(bus, change)
        set_pair(step, place, dp * bus["p_given"], dq * bus["q_given"])


@inlined
def mismatch(
    pattern: Pattern, places: Table, change: LaneArray, voltage: LaneArray, step: LaneArray
) -> Lanes:
    """Write the mismatch to `step`. Return its largest size in float64, or NaN if any is not finite."""
    worst = total = like(voltage, 0.0)
    for place in range(len(places)):
        p, q = shortfall(pattern, places, change, voltage, place)
        p *= places[place]["p_given"]
        q *= places[place]["q_given"]
        set_pair(step, place, p, q)
        worst = larger(worst, larger(abs(p), abs(q)))
        total += p * q  # keeps the NaN that `larger` drops
    return worst + 0.0 * total


@inlined
def factorise(pattern: Pattern, places: Table, voltage: LaneArray, factors: LaneArray, slot: Indices) -> None:
    """Factorise each lane's Jacobian as (D + L)(I + U), row by row. D is stored inverted.

    `slot` is scratch space: the block that each column has in the current row.
    """
    zero = like(factors, 0.0)
    for place in range(len(places)):
        lower = range(pattern.lower_start[place], pattern.lower_start[place + 1])
        upper = range(pattern.upper_start[place], pattern.upper_start[place + 1])
        for side in (lower, upper):
            for k in side:
                slot[pattern.block_column[k]] = k
                set_block(factors, k, zero, zero, zero, zero)
        slot[place] = len(pattern.block_column) + place
        set_block(factors, slot[place], zero, zero, zero, zero)
        _jacobian_row(pattern, places[place], voltage, factors, slot, place)
        for k in lower:
            a, b, c, d = block(factors, k)
            earlier = pattern.block_column[k]
            for j in range(pattern.upper_start[earlier], pattern.upper_start[earlier + 1]):
                target = slot[pattern.block_column[j]]
                r, s, t, u = block(factors, j)
                w, x, y, z = block(factors, target)
                w, x, y, z = w - a * r - b * t, x - a * s - b * u, y - c * r - d * t, z - c * s - d * u
                set_block(factors, target, w, x, y, z)
        w, x, y, z = block(factors, slot[place])
        scale = 1.0 / (w * z - x * y)
        a, b, c, d = z * scale, -x * scale, -y * scale, w * scale
        set_block(factors, slot[place], a, b, c, d)
        for k in upper:
            r, s, t, u = block(factors, k)
            set_block(factors, k, a * r + b * t, a * s + b * u, c * r + d * t, c * s + d * u)


@inlined
def _jacobian_row(
    pattern: Pattern, bus: Table, voltage: LaneArray, factors: LaneArray, slot: Indices, place: int
) -> None:
    p_given, q_given = bus["p_given"], bus["q_given"]
    e, f = pair(voltage, place)
    p = q = like(voltage, 0.0)
    for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
        other = pattern.admittance_column[k]
        g, b = pair(pattern.admittance, k)
        x, y = pair(voltage, other)
        real, imag = g * x - b * y, g * y + b * x
        dp, dq = e * real + f * imag, f * real - e * imag
        set_block(factors, slot[other], p_given * dq, p_given * dp, -q_given * dp, q_given * dq)
        p += dp
        q += dq
    a, b, c, d = block(factors, slot[place])
    a += (1.0 - p_given + NUDGE) - p_given * q
    d += (1.0 - q_given + NUDGE) + q_given * q
    set_block(factors, slot[place], a, b + p_given * p, c + q_given * p, d)


@inlined
def advance(pattern: Pattern, factors: LaneArray, step: LaneArray, voltage: LaneArray, moving: Lanes) -> None:
    """Solve for the mismatch in `step`, and move the voltages of the lanes where `moving` is 1, not 0.

    `factors` holds lanes, or plain numbers that all lanes share. The solve runs in their precision.
    """
    size = len(pattern.lower_start) - 1
    mask = like(step, moving)
    _forward(pattern, factors, step, step)
    for done in range(size):
        place = size - 1 - done
        x, y = _substitute(pattern.upper_start, pattern.block_column, factors, step, step, place)
        set_pair(step, place, x, y)
        move(voltage, place, like(voltage, x * mask), like(voltage, y * mask))


@inlined
def solve(pattern: Pattern, factors: LaneArray, given: LaneArray, step: LaneArray) -> None:
    """As `advance`, but from the mismatch in `given`, and only leave the solution in `step`."""
    _forward(pattern, factors, given, step)
    for place in range(len(pattern.lower_start) - 2, -1, -1):
        x, y = _substitute(pattern.upper_start, pattern.block_column, factors, step, step, place)
        set_pair(step, place, x, y)


@inlined
def _forward(pattern: Pattern, factors: LaneArray, given: LaneArray, step: LaneArray) -> None:
    for place in range(len(pattern.lower_start) - 1):
        x, y = _substitute(pattern.lower_start, pattern.block_column, factors, given, step, place)
        a, b, c, d = block(factors, len(pattern.block_column) + place)
        set_pair(step, place, a * x + b * y, c * x + d * y)


@inlined
def _substitute(
    start: Indices, column: Indices, factors: LaneArray, given: LaneArray, step: LaneArray, place: int
) -> tuple[Lanes, Lanes]:
    x, y = pair(given, place)
    for k in range(start[place], start[place + 1]):
        a, b, c, d = block(factors, k)
        r, s = pair(step, column[k])
        x = x - a * r - b * s
        y = y - c * r - d * s
    return x, y


@inlined
def move(voltage: LaneArray, place: int, turn: Lanes, stretch: Lanes) -> None:
    """Multiply a voltage by (1 + stretch) w / conj(w), where w = 2 - turn**2 / 6 + j turn.

    That is the Pade form of exp(j turn). Its modulus is 1, so a held voltage stays held, and a step of
    zero changes no bit.
    """
    square, growth = turn * turn, 1.0 + stretch
    real = 2.0 - square * (1 / 6)
    scale = (growth + growth) * real / (real * real + square)
    cosine, sine = scale * real - growth, scale * turn
    e, f = pair(voltage, place)
    set_pair(voltage, place, e * cosine - f * sine, e * sine + f * cosine)
