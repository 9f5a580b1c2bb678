"""The compiled power flow."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.embedded.flow_lanes import WIDTH, LaneArray, Lanes, larger, like, load, store
from ddsopf.engines.embedded.flow_tables import Indices, Layout, Pattern, Schedule, Table
from ddsopf.grid.limits import MISMATCH

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_inline = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
_kernel = njit(no_cpython_wrapper=True, **_OPTIONS)


class Work(NamedTuple):
    change: LaneArray  # the entries, a row of zeros, the sum of dP
    voltage: LaneArray
    step: LaneArray
    state: LaneArray
    quantities: LaneArray


@_inline
def _pair(array, index):
    return load(array, 2 * index), load(array, 2 * index + 1)


@_inline
def _block(array, index):
    first = 4 * index
    return load(array, first), load(array, first + 1), load(array, first + 2), load(array, first + 3)


@_inline
def _store_block(array, index, a, b, c, d):
    store(array, 4 * index, a)
    store(array, 4 * index + 1, b)
    store(array, 4 * index + 2, c)
    store(array, 4 * index + 3, d)


@_inline
def _shortfall(pattern, places, change, voltage, place):
    real = imag = like(voltage, 0.0)
    for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
        g, b = _pair(pattern.admittance, k)
        e, f = _pair(voltage, pattern.admittance_column[k])
        real = real + g * e - b * f
        imag = imag + g * f + b * e
    e, f = _pair(voltage, place)
    bus = places[place]
    p = bus["p"] + bus["share"] * load(change, len(change) - 1) - load(change, bus["p_entry"])
    q = bus["q"] - load(change, bus["q_entry"])
    return p - e * real - f * imag, q - f * real + e * imag


@_kernel
def _mismatch(pattern, places, change, voltage, step):
    worst = poison = like(voltage, 0.0)
    for place in range(len(places)):
        p, q = _shortfall(pattern, places, change, voltage, place)
        p *= places[place]["p_given"]
        q *= places[place]["q_given"]
        store(step, 2 * place, p)
        store(step, 2 * place + 1, q)
        worst = larger(worst, larger(abs(p), abs(q)))
        poison += p * q
    return worst + 0.0 * poison


@_kernel
def factorise(pattern, places, voltage, factors, slot):
    diagonal = len(pattern.block_column)
    for place in range(len(places)):
        lower = range(pattern.lower_start[place], pattern.lower_start[place + 1])
        upper = range(pattern.upper_start[place], pattern.upper_start[place + 1])
        zero = like(factors, 0.0)
        for side in (lower, upper):
            for k in side:
                slot[pattern.block_column[k]] = k
                _store_block(factors, k, zero, zero, zero, zero)
        pivot = diagonal + place
        slot[place] = pivot
        _store_block(factors, pivot, zero, zero, zero, zero)
        p_given, q_given = places[place]["p_given"], places[place]["q_given"]
        e, f = _pair(voltage, place)
        p = q = zero
        for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
            other = pattern.admittance_column[k]
            g, b = _pair(pattern.admittance, k)
            x, y = _pair(voltage, other)
            real, imag = g * x - b * y, g * y + b * x
            dp, dq = e * real + f * imag, f * real - e * imag
            _store_block(factors, slot[other], p_given * dq, p_given * dp, -q_given * dp, q_given * dq)
            p += dp
            q += dq
        a, b, c, d = _block(factors, pivot)
        _store_block(
            factors,
            pivot,
            a - p_given * q + (1 - p_given) + 1e-8,
            b + p_given * p,
            c + q_given * p,
            d + q_given * q + (1 - q_given) + 1e-8,
        )
        for k in lower:
            a, b, c, d = _block(factors, k)
            other = pattern.block_column[k]
            for j in range(pattern.upper_start[other], pattern.upper_start[other + 1]):
                target = slot[pattern.block_column[j]]
                r, s, t, u = _block(factors, j)
                w, x, y, z = _block(factors, target)
                _store_block(
                    factors,
                    target,
                    w - a * r - b * t,
                    x - a * s - b * u,
                    y - c * r - d * t,
                    z - c * s - d * u,
                )
        w, x, y, z = _block(factors, pivot)
        scale = 1.0 / (w * z - x * y)
        a, b, c, d = z * scale, -x * scale, -y * scale, w * scale
        _store_block(factors, pivot, a, b, c, d)
        for k in upper:
            r, s, t, u = _block(factors, k)
            _store_block(factors, k, a * r + b * t, a * s + b * u, c * r + d * t, c * s + d * u)


@_inline
def _reduce(start, column, factors, step, place):
    x, y = _pair(step, place)
    for k in range(start[place], start[place + 1]):
        a, b, c, d = _block(factors, k)
        r, s = _pair(step, column[k])
        x = x - a * r - b * s
        y = y - c * r - d * s
    return x, y


@_kernel
def _advance(pattern, factors, step, voltage, moving):
    size = len(pattern.lower_start) - 1
    for place in range(size):
        x, y = _reduce(pattern.lower_start, pattern.block_column, factors, step, place)
        a, b, c, d = _block(factors, len(pattern.block_column) + place)
        store(step, 2 * place, a * x + b * y)
        store(step, 2 * place + 1, c * x + d * y)
    for done in range(size):
        place = size - 1 - done
        x, y = _reduce(pattern.upper_start, pattern.block_column, factors, step, place)
        store(step, 2 * place, x)
        store(step, 2 * place + 1, y)
        turn, stretch = like(voltage, x) * moving, like(voltage, y) * moving
        c, s = 1.0 - turn * turn * (1 / 12), 0.5 * turn
        scale = (1.0 + stretch) / (c * c + s * s)
        c, s = (c * c - s * s) * scale, c * turn * scale
        e, f = _pair(voltage, place)
        store(voltage, 2 * place, e * c - f * s)
        store(voltage, 2 * place + 1, e * s + f * c)


@_kernel
def _judge(state, worst, patience):
    store(state, 0, worst)
    any_moving = False
    for lane in range(WIDTH):
        moving = state[1, lane] > 0 and MISMATCH < state[0, lane] < patience * state[2, lane]
        state[1, lane] = 1.0 if moving else 0.0
        state[2, lane] = min(state[2, lane], state[0, lane])
        any_moving |= moving
    return any_moving


@_inline
def _angle(cosine, sine):
    for _ in range(3):
        cosine += math.sqrt(cosine * cosine + sine * sine)
    tangent = sine / cosine
    square = tangent * tangent
    series = 0.0 * square
    for term in range(18):
        series = 1 / (35 - 2 * term) - square * series
    return 8.0 * tangent * series


@_inline
def _power(own, mutual, square, real, imag):
    p = own.real * square + mutual.real * real + mutual.imag * imag
    q = mutual.real * imag - mutual.imag * real - own.imag * square
    return p * p + q * q


@_kernel
def _check(layout, schedule, work):
    voltage, quantities, lower, upper = work.voltage, work.quantities, layout.lower, layout.upper
    record = len(quantities) > 0
    excess = like(voltage, 0.0)
    total = load(work.change, len(work.change) - 1)
    generators = len(schedule.generators)
    first = generators + len(schedule.supplies)
    for index in range(first):
        if index < generators:
            value = schedule.generators[index]["p"] + schedule.generators[index]["share"] * total
        else:
            supply = schedule.supplies[index - generators]
            p, q = _shortfall(layout.pattern, schedule.places, work.change, voltage, supply["place"])
            value = supply["fixed"] - (p if index == generators else q)
        excess = larger(excess, larger(value - upper[index], lower[index] - value))
        if record:
            store(quantities, index, value)
    for bus in range(len(layout.place)):
        index = first + bus
        e, f = _pair(voltage, layout.place[bus])
        square = e * e + f * f
        low, high = lower[index], upper[index]
        excess = larger(excess, larger(square - high * abs(high), low * abs(low) - square))
        if record:
            store(quantities, index, math.sqrt(square))
    first += len(layout.place)
    count = len(layout.branches)
    for k in range(count):
        branch, index = layout.branches[k], first + k
        e, f = _pair(voltage, branch["from_place"])
        x, y = _pair(voltage, branch["to_place"])
        real, imag = e * x + f * y, f * x - e * y
        sent = _power(branch["yff"], branch["yft"], e * e + f * f, real, imag)
        received = _power(branch["ytt"], branch["ytf"], x * x + y * y, real, -imag)
        excess = larger(excess, larger(sent, received) - upper[index] * abs(upper[index]))
        turn = branch["unshift"]
        cosine, sine = turn.real * real - turn.imag * imag, turn.real * imag + turn.imag * real
        bearing = math.copysign(1.0 - cosine / (abs(cosine) + abs(sine)), sine)
        excess = larger(excess, larger(bearing - branch["bearing_max"], branch["bearing_min"] - bearing))
        if record:
            store(quantities, index, math.sqrt(sent))
            store(quantities, index + count, math.sqrt(received))
            store(quantities, index + 2 * count, branch["shift"] + _angle(cosine, sine))
    return excess


@_kernel
def _begin(schedule, start, changes, rows, first, work):
    count = min(WIDTH, len(rows) - first)
    entries = changes.shape[1]
    for lane in range(WIDTH):
        row = rows[first + min(lane, count - 1)]
        for entry in range(entries):
            work.change[entry, lane] = changes[row, entry]
    total = like(work.change, 0.0)
    store(work.change, entries, total)
    for k in range(len(schedule.active_entries)):
        total += load(work.change, schedule.active_entries[k])
    store(work.change, entries + 1, total)
    for k in range(len(start)):
        store(work.voltage, k, start[k])
    store(work.state, 1, 1.0)
    store(work.state, 2, np.inf)


@_kernel
def _finish(layout, schedule, rows, first, work, converged, violated, values, voltages):
    store(work.state, 1, _check(layout, schedule, work))
    for lane in range(min(WIDTH, len(rows) - first)):
        row = rows[first + lane]
        converged[row] = work.state[0, lane] <= MISMATCH
        violated[row] = work.state[1, lane] > 0 or not converged[row]
        blank = 0.0 if converged[row] else np.nan
        for index in range(values.shape[1]):
            values[row, index] = work.quantities[index, lane] + blank
        for bus in range(voltages.shape[1] // 2):
            voltages[row, 2 * bus] = work.voltage[2 * layout.place[bus], lane] + blank
            voltages[row, 2 * bus + 1] = work.voltage[2 * layout.place[bus] + 1, lane] + blank


@njit(cache=True, **_OPTIONS)
def run_shared(layout, schedule, start, changes, rows, work, converged, violated, values, voltages, factors):
    for first in range(0, len(rows), WIDTH):
        _begin(schedule, start, changes, rows, first, work)
        for steps in range(31):
            worst = _mismatch(layout.pattern, schedule.places, work.change, work.voltage, work.step)
            if not _judge(work.state, worst, 100.0) or steps == 30:
                break
            _advance(layout.pattern, factors, work.step, work.voltage, load(work.state, 1))
        _finish(layout, schedule, rows, first, work, converged, violated, values, voltages)


@njit(cache=True, **_OPTIONS)
def run_newton(
    layout, schedule, start, changes, rows, work, converged, violated, values, voltages, factors, slot
):
    for first in range(0, len(rows), WIDTH):
        _begin(schedule, start, changes, rows, first, work)
        for steps in range(31):
            worst = _mismatch(layout.pattern, schedule.places, work.change, work.voltage, work.step)
            moving = _judge(work.state, worst, 1e6) and steps < 30
            if moving or steps == 0:
                factorise(layout.pattern, schedule.places, work.voltage, factors, slot)
            if not moving:
                break
            _advance(layout.pattern, factors, work.step, work.voltage, load(work.state, 1))
        _finish(layout, schedule, rows, first, work, converged, violated, values, voltages)
