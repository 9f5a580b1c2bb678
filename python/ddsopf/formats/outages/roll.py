"""Gathers the elements that a list names into outages, and checks each against the grid."""

from typing import Literal, TypeAlias

from ddsopf.errors import InputError
from ddsopf.formats.outages.dc_lines import refuse_stopped_transfers
from ddsopf.formats.outages.elements import Elements
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage
from ddsopf.words import counted, listed

Kind: TypeAlias = Literal["branch", "generator"]
Element: TypeAlias = tuple[Kind, int]  # with its row

_SHOWN_LETTERS = 80


class Roll:
    """Rows count from 1, as in the grid's file. `place` says where the list names an element."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._name, self.elements = network.name, Elements(network.case)
        self.in_service: dict[Kind, dict[int, int]] = {
            "branch": {row + 1: index for index, row in enumerate(network.branches.row.tolist())},
            "generator": {row + 1: index for index, row in enumerate(network.generators.row.tolist())},
        }
        self._rows: dict[Kind, int] = {"branch": len(network.case.branch), "generator": len(network.case.gen)}
        self._lost: dict[str, set[Element]] = {}
        self.notes: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._lost

    def add(self, name: str, lost: list[Element], place: str) -> None:
        """Elements under one name are lost at once. Without a name, the outage is named after them."""
        for kind, row in lost:
            if not 1 <= row <= self._rows[kind]:
                raise InputError(
                    f"{place}: {self._name} has no {kind} {row}. Its {kind} rows count from 1 to "
                    f"{self._rows[kind]:,}; check that the list belongs to this grid."
                )
        self._lost.setdefault(name or default_name(lost), set()).update(lost)

    def close(self, source: str) -> tuple[tuple[Outage, ...], tuple[str, ...]]:
        """An element that is out of service already cannot be lost, so it changes nothing."""
        outages, idle, partly_idle = [], [], []
        for name, elements in self._lost.items():
            branches, generators = (self._indices(elements, kind) for kind in ("branch", "generator"))
            if not branches and not generators:
                idle.append(name)
                continue
            outages.append(Outage(name, branches, generators))
            if len(branches) + len(generators) < len(elements):
                partly_idle.append(name)
        if not outages:
            reason = "names no element that is in service" if idle else "has no outages"
            raise InputError(f"{source} {reason}, so there is nothing to secure against.")
        refuse_stopped_transfers(self._network, outages, source)
        notes = self.notes
        if idle:
            notes.append(
                f"Left out of {source}: {counted(len(idle), 'outage')} with no element that is in "
                f"service ({listed(idle)})."
            )
        if partly_idle:
            notes.append(
                f"In {counted(len(partly_idle), 'outage')} of {source} ({listed(partly_idle)}), some "
                "elements are out of service already, so only the others are lost."
            )
        return tuple(outages), tuple(notes)

    def _indices(self, elements: set[Element], kind: Kind) -> tuple[int, ...]:
        index = self.in_service[kind]
        return tuple(sorted(index[row] for its_kind, row in elements if its_kind == kind and row in index))


def default_name(lost: list[Element]) -> str:
    return " + ".join(f"{kind} {row}" for kind, row in lost)


def shown(text: str) -> str:
    """The user's text, short enough for a message."""
    return repr(text if len(text) <= _SHOWN_LETTERS else text[:_SHOWN_LETTERS] + "...")
