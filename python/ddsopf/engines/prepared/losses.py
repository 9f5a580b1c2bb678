"""What each state takes away from the grid, as lists of indices. A state is worked out when first used."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.engines.prepared.layout import Indices, Table, as_indices, as_table, layout_of
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Outage, Rules, bridges, survivors

# A state's lists, in their order. `cut_off` holds places. `anchors` and `references` hold one place per
# island: the last live one, which fixes the angle during the elimination, and the one that does in results.
_LISTS = ("branches", "generators", "cut_off", "anchors", "references")


class Losses(NamedTuple):
    """The states of one run."""

    of_row: Indices  # each row's place in `states`
    states: Table  # where each list starts in `items`, where the last one `end`s, and whether it is `intact`
    items: Indices


class _Lists(NamedTuple):
    sizes: tuple[int, ...]
    items: Indices


class _Known(NamedTuple):
    splits: Flags  # per branch: whether losing it alone cuts buses off
    outages: dict[Outage, _Lists]


_known: WeakKeyDictionary[Network, _Known] = WeakKeyDictionary()
_NOTHING = Outage("")


def losses_of(network: Network, rules: Rules, states: Ints | None, rows: int) -> Losses:
    states = np.full(rows, INTACT) if states is None else np.asarray(states)
    if states.shape != (rows,) or states.dtype.kind not in "iu":
        raise ValueError(f"states must be integers of shape {(rows,)}, not {states.dtype} {states.shape}")
    distinct, of_row = np.unique(states, return_inverse=True)
    if rows and not INTACT <= distinct[0] <= distinct[-1] <= len(rules.outages):
        raise ValueError(f"states must be from {INTACT} to {len(rules.outages)}")
    if network not in _known:
        _known[network] = _Known(bridges(network), {_NOTHING: _lists(network, rules, INTACT)})
    known = _known[network]
    lists = [_recall(network, rules, state, known) for state in distinct.tolist()]
    starts = as_indices(np.cumsum([0, *(size for state in lists for size in state.sizes)]))
    count = len(_LISTS)
    columns = {name: starts[first:-1:count] for first, name in enumerate(_LISTS)}
    return Losses(
        as_indices(of_row),
        as_table(**columns, end=starts[count::count], intact=1.0 * (distinct == INTACT)),
        np.concatenate([np.zeros(0, np.uint32), *(state.items for state in lists)]),
    )


def _recall(network: Network, rules: Rules, state: int, known: _Known) -> _Lists:
    outage = _NOTHING if state == INTACT else rules.outages[state - 1]
    if (found := known.outages.get(outage)) is not None:
        return found
    branches, generators = outage.branches, sorted(set(outage.generators))
    if not (_among(branches, len(network.branches)) and _among(generators, len(network.generators))):
        raise ValueError(f"outage {outage.name} names an element that the grid does not have")
    if len(branches) > 1 or (branches and known.splits[branches[0]]):
        found = _lists(network, rules, state)
    else:  # most outages, which need no search of the grid
        intact = known.outages[_NOTHING]
        lost = np.array([*branches, *generators], np.uint32)
        found = _Lists((len(branches), len(generators), *intact.sizes[2:]), np.append(lost, intact.items))
    known.outages[outage] = found
    return found


def _among(indices: tuple[int, ...] | list[int], count: int) -> bool:
    return all(0 <= index < count for index in indices)


def _lists(network: Network, rules: Rules, state: int) -> _Lists:
    place, left = layout_of(network).place, survivors(network, rules, state)
    anchors = np.zeros(len(network.references), np.uint32)
    np.maximum.at(anchors, network.island[left.buses], place[left.buses])
    lists: tuple[Ints | Indices, ...] = (
        np.flatnonzero(~left.branches),
        np.flatnonzero(~left.generators),
        place[~left.buses],
        anchors,
        place[left.references],
    )
    return _Lists(tuple(map(len, lists)), as_indices(np.concatenate(lists)))
