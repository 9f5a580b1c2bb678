"""Places for buses, which case files lack: distances on the page follow distances along the branches.

Pivot MDS (Brandes and Pich, 2006) gives the outline, and sparse stress majorisation (Ortmann, Klimenta
and Brandes, 2016) the detail. Both measure to a few pivots only, so the work grows linearly.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from ddsopf.arrays import Complexes, Floats, Ints

_PIVOT_PAIRS = 300_000  # up to about 550 buses, every bus is a pivot
_FEWEST_PIVOTS = 30
_PAIR_UPDATES = 25_000_000
_MOST_ROUNDS = 300
_NEAR_HOPS = 3
_ELBOW_ROOM = 0.6  # of the distance between buses if they were spread evenly
_ISLAND_GAP = 0.1  # of the widest island
_PAGE_SHAPE = 2.0  # width over height
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def lay_out(count: int, from_bus: Ints, to_bus: Ints) -> Complexes:
    """Each bus as x + iy, in branch lengths, with the longer side across. Islands stand side by side."""
    ends = np.concatenate([from_bus, to_bus]), np.concatenate([to_bus, from_bus])
    graph = csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(count, count))
    islands, island = connected_components(graph)
    if islands == 1:
        return _lay_out_island(graph)
    members = sorted((np.flatnonzero(island == each) for each in range(islands)), key=len, reverse=True)
    place = np.zeros(count, dtype=complex)
    place[np.concatenate(members)] = _shelve([_lay_out_island(graph[buses][:, buses]) for buses in members])
    return place


def _shelve(drawings: list[Complexes]) -> Complexes:
    """Set drawings in rows, from the top left."""
    sizes = np.array([complex(np.ptp(each.real), np.ptp(each.imag)) for each in drawings])
    sizes += (1 + 1j) * max(1.0, _ISLAND_GAP * sizes.real.max())
    width = max(sizes.real.max(), np.sqrt(_PAGE_SHAPE * (sizes.real * sizes.imag).sum()))
    placed, left, top, bottom = [], 0.0, 0.0, 0.0
    for drawing, size in zip(drawings, sizes, strict=True):
        if left + size.real / 2 > width:
            left, top = 0.0, bottom
        placed.append(drawing + complex(left - drawing.real.min(), top - drawing.imag.max()))
        left, bottom = left + size.real, min(bottom, top - size.imag)
    return np.concatenate(placed)


def _lay_out_island(graph: csr_array) -> Complexes:
    count = graph.shape[0]
    if count < 3:
        return np.arange(count, dtype=complex)
    pivots, distance = _pivots(graph, min(count, max(_PIVOT_PAIRS // count, _FEWEST_PIVOTS)))
    place = _outline(distance)
    place *= distance.sum() / abs(place - place[pivots, None]).sum()
    # Buses with the same neighbours start on one spot, and nothing would part them.
    place += 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    place = _part(_relax(place, graph, pivots, distance))
    place -= place.mean()
    return place * np.exp(-0.5j * np.angle((place**2).sum()))


def _pivots(graph: csr_array, wanted: int) -> tuple[Ints, Floats]:
    """Spread pivots out, each the farthest bus from the earlier ones. Distances are (pivots, buses)."""
    pivots, distance = np.zeros(wanted, dtype=np.int64), np.zeros((wanted, graph.shape[0]))
    nearest = np.full(graph.shape[0], np.inf)
    for index in range(wanted):
        pivots[index] = nearest.argmax()
        distance[index] = dijkstra(graph, indices=pivots[index], unweighted=True)
        nearest = np.minimum(nearest, distance[index])
    return pivots, distance


def _outline(distance: Floats) -> Complexes:
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred @ centred.T)[1][:, [-1, -2]]
    axes *= np.where(axes[0] < 0, -1, 1)  # an eigenvector's sign differs between machines
    x, y = axes.T @ centred
    return x + 1j * y


def _near_pairs(graph: csr_array) -> tuple[Ints, Ints, Floats]:
    """Every ordered pair of buses within a few branches, and how many branches apart they are."""
    within = eye_array(graph.shape[0], dtype=bool, format="csr")
    rings = []
    for hops in range(1, _NEAR_HOPS + 1):
        wider = within + within @ graph
        bus, other = (wider != within).nonzero()
        rings.append((bus, other, np.full(len(bus), float(hops))))
        within = wider
    bus, other, apart = (np.concatenate(part) for part in zip(*rings, strict=True))
    return bus, other, apart


def _relax(place: Complexes, graph: csr_array, pivots: Ints, distance: Floats) -> Complexes:
    """Move each bus to the weighted mean of where its partners would have it."""
    count = len(place)
    near_bus, near_other, near_apart = _near_pairs(graph)
    # A far pivot speaks for the buses that are nearest to it.
    region = np.bincount(distance.argmin(axis=0), minlength=len(pivots))
    pivot, far_bus = np.nonzero(distance > _NEAR_HOPS)
    far_apart = distance[pivot, far_bus]
    bus, other = np.concatenate([near_bus, far_bus]), np.concatenate([near_other, pivots[pivot]])
    apart = np.concatenate([near_apart, far_apart])
    weight = np.concatenate([np.ones(len(near_bus)), np.minimum(region[pivot], far_apart**2 / 4)]) / apart**2
    weight /= np.bincount(bus, weight, count)[bus]
    mean = csr_array((weight, (bus, np.arange(len(bus)))), shape=(count, len(bus)))
    for _ in range(min(_MOST_ROUNDS, _PAIR_UPDATES // len(bus) + 20)):
        anchor = place[other]
        away = place[bus] - anchor
        wanted = mean @ (anchor + away * (apart / (abs(away) + 1e-9)))
        place = 0.1 * place + 0.9 * wanted  # all move at once, so a whole step would swing
    return place


def _part(place: Complexes) -> Complexes:
    """Nudge apart the buses that would hide each other."""
    room = _ELBOW_ROOM * min(1.0, np.sqrt(np.ptp(place.real) * np.ptp(place.imag) / len(place)))
    for _ in range(15):
        tree = KDTree(np.column_stack([place.real, place.imag]))
        first, second = tree.query_pairs(room, output_type="ndarray").T
        away = place[first] - place[second]
        push = 0.25 * (room - abs(away)) * np.exp(1j * np.angle(away))
        np.add.at(place, first, push)
        np.add.at(place, second, -push)
    return place
