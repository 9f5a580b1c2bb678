"""Which bus balances each island."""

from collections.abc import Sequence

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.errors import InputError
from ddsopf.grid.network import Generators
from ddsopf.grid.tables import listing


def choose_references(
    name: str,
    number: Ints,
    marked: Flags,
    island: Ints,
    generators: Generators,
    asked: Sequence[int],
    notes: list[str],
) -> Ints:
    """Per island: the bus asked for, else the first that the file marks and that can do the job, else the
    one with the most active range."""
    size = len(number)
    supplied = np.bincount(generators.bus, minlength=size) > 0
    regulates = np.bincount(generators.bus, generators.qmax - generators.qmin, size) > 0
    active_range = np.bincount(generators.bus, generators.pmax - generators.pmin, size)
    given = _places(name, number, supplied, island, asked)
    references = []
    for label in range(island.max() + 1):
        inside = island == label
        # A reference holds its voltage, and without reactive range every error would break a limit there.
        able = inside & (regulates if regulates[inside & (active_range > 0)].any() else supplied)
        if (able & marked).any():
            default = int(np.argmax(able & marked))
        else:
            default = int(np.argmax(np.where(able, active_range, -1)))
        references.append(chosen := given.get(label, default))
        if chosen != default:
            notes.append(f"Bus {number[chosen]} is the reference, as asked.")
        else:
            notes += _reasons(number[inside & marked], number[chosen], number[inside & marked & supplied])
    if len(references) > 1:
        notes.append(
            f"The grid has {len(references)} islands, each of which balances its own errors. Their reference "
            f"buses are {listing(number[references])}."
        )
    return np.array(references)


def _places(name: str, number: Ints, supplied: Flags, island: Ints, asked: Sequence[int]) -> dict[int, int]:
    """The buses that were asked for, by island."""
    places: dict[int, int] = {}
    for bus in asked:
        if bus not in number[supplied].tolist():
            raise InputError(
                f"{name}: bus {bus} cannot be the reference, as it has no generator in service. "
                f"Choose among {listing(np.sort(number[supplied]))}."
            )
        place = number.tolist().index(bus)
        if (other := places.setdefault(int(island[place]), place)) != place:
            raise InputError(
                f"{name}: buses {number[other]} and {bus} are in one island, which has one reference bus."
            )
    return places


def _reasons(marked: Ints, chosen: int, marked_and_supplied: Ints) -> list[str]:
    if chosen in marked:
        note = f"Buses {listing(marked)} are all marked as the reference; only bus {chosen} balances."
        return [note] * (len(marked) > 1)
    if len(marked_and_supplied):
        cause = f"Reference bus {listing(marked_and_supplied)} has no reactive range to hold its voltage with"
    elif len(marked):
        cause = f"Reference bus {listing(marked)} has no generator in service"
    else:
        cause = "No bus in service is marked as the reference"
    return [f"{cause}, so bus {chosen}, which has the most active range, balances."]
