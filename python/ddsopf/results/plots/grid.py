"""The grid, with its critical elements marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddsopf.arrays import Complexes, Flags
from ddsopf.grid import columns as col
from ddsopf.grid.network import Network
from ddsopf.results import outages
from ddsopf.results.plots.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    WIDTH,
    Chart,
    new_figure,
)
from ddsopf.results.plots.layout import lay_out
from ddsopf.results.plots.subject import Subject

_MARKS = {  # by kind of limit: the legend's words, a colour and a shape
    "active": ("active output", GREEN, "s"),
    "balance": ("active output", GREEN, "s"),
    "reserve": ("active output", GREEN, "s"),
    "reactive": ("reactive output", BLUE, "^"),
    "voltage": ("voltage", ORANGE, "D"),
    "flow_from": ("branch flow", RED, "X"),
    "flow_to": ("branch flow", RED, "X"),
    "angle": ("branch angle", PURPLE, "P"),
}
_MARKED_OUTAGES = 50  # more halos would hide the grid
_NAMED_OUTAGES = 4  # of each sort
_NUMBERED_BUSES = 130
_DOTTED_BUSES = 500  # on a larger grid, a bus with no generator is just where its branches meet
_BORDER, _LEGEND, _TALLEST, _LONGEST_BRANCH = 40.0, 36.0, 480.0, 65.0  # points
_BRANCH_COLOUR, _BUS_COLOUR = "#a3acb5", "#7d8892"


@dataclass(frozen=True)
class _Tag:
    text: str
    place: complex


def draw(subject: Subject) -> Chart:
    network = subject.run.network
    place, size = _fit(lay_out(len(network.buses), network.branches.from_bus, network.branches.to_bus))
    figure = new_figure((size.imag + _LEGEND) / 72)
    figure.set_layout_engine("none")
    bottom = _LEGEND / (size.imag + _LEGEND)
    axes = figure.add_axes((0, bottom, 1, 1 - bottom), xlim=(0, size.real), ylim=(0, size.imag))
    axes.set_axis_off()
    _draw_background(axes, subject, place)
    tags = _draw_marks(axes, subject, place) + _draw_outages(axes, subject, place)
    numbers = _draw_numbers(axes, network, place, tags) if len(place) <= _NUMBERED_BUSES else []
    starts, ends = place[network.branches.from_bus], place[network.branches.to_bus]
    along = [starts + share * (ends - starts) for share in (0.2, 0.4, 0.6, 0.8)]
    # A bus or its number matters more than a piece of a branch.
    _draw_tags(axes, tags, np.concatenate([np.repeat(np.append(place, numbers), 4), *along]), size)
    keys = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    columns = len(keys) if len(keys) <= 6 else (len(keys) + 1) // 2
    figure.legend(
        keys.values(), keys, loc="lower center", ncols=columns, handletextpad=0.6, columnspacing=1.2
    )
    marked = "The most critical limits are marked by kind. " if len(subject.critical) else ""
    if subject.run.outages:
        marked += "Halos mark what is lost in the outages that matter most. "
    return Chart(
        figure,
        f"{len(network.buses):,} buses and {len(network.branches):,} branches. {marked}Places follow the "
        "connections and are not geographic.",
    )


def _fit(place: Complexes) -> tuple[Complexes, complex]:
    """Scale to points on the page; also return the width + i height of the drawing."""
    width, (across, up) = 72 * WIDTH, np.maximum([np.ptp(place.real), np.ptp(place.imag)], 1.0)
    x_scale = (width - 2 * _BORDER) / across
    y_scale = min(x_scale, (_TALLEST - _BORDER) / up, _LONGEST_BRANCH)
    x_scale = min(x_scale, 1.4 * y_scale)  # a little stretch uses the page better
    size = complex(width, y_scale * up + _BORDER)
    x, y = (part - (part.min() + part.max()) / 2 for part in (place.real, place.imag))
    return x * x_scale + 1j * y * y_scale + size / 2, size


def _draw_background(axes: Axes, subject: Subject, place: Complexes) -> None:
    network = subject.run.network
    count, points = len(place), np.column_stack([place.real, place.imag])
    fine = float(np.clip(14 / np.sqrt(count), 0.2, 1.0))
    # One line with gaps makes a far smaller file than a line for each branch.
    starts, ends = points[network.branches.from_bus], points[network.branches.to_bus]
    x, y = np.stack([starts, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, 2).T
    axes.plot(x, y, color=_BRANCH_COLOUR, lw=0.15 + fine, zorder=1, clip_on=False)
    if count <= _DOTTED_BUSES:
        axes.plot(*points.T, "o", ms=4.5 * fine, mew=0, color=_BUS_COLOUR, label="bus")
    supplied = points[network.generator_buses]
    axes.plot(*supplied.T, "o", ms=0.5 + 6 * fine, mew=0, color=INK, label="bus with a generator")
    label = (
        f"reference bus {subject.run.reference_bus}" if len(network.references) == 1 else "reference buses"
    )
    axes.plot(*points[network.references].T, "o", ms=14, mfc="none", mec=INK, mew=1.1, zorder=4, label=label)
    for link in _dc_links(network):
        axes.plot(*points[link].T, ":", color=GREY, lw=1.2, zorder=1, label="DC line")
    if len(released := points[subject.run.released]):
        axes.plot(*released.T, "o", ms=5, mfc="white", mec=BLUE, zorder=4, label="on fixed reactive output")


def _dc_links(network: Network) -> list[list[int]]:
    lines, index = (
        network.case.dcline,
        {number: bus for bus, number in enumerate(network.buses.number.tolist())},
    )
    ends = [] if lines is None else lines[lines[:, col.DC_STATUS] > 0][:, [col.F_BUS, col.T_BUS]].tolist()
    return [[index[start], index[end]] for start, end in ends if start in index and end in index]


def _draw_numbers(axes: Axes, network: Network, place: Complexes, tags: list[_Tag]) -> list[complex]:
    """Write each bus's number beside it, clear of its branches and of other numbers. Return the spots."""
    starts, ends = network.branches.from_bus, network.branches.to_bus
    size, around = 8.5 if len(place) < 50 else 6.5, np.exp(2j * np.pi * np.arange(24) / 24)
    taken: list[complex] = []
    for bus, number in enumerate(network.buses.number.tolist()):
        if _Tag(f"bus {number}", place[bus]) in tags:
            continue
        clear = 9 if bus in network.references or any(tag.place == place[bus] for tag in tags) else 4.5
        half = size * complex(0.32 * len(str(number)), 0.4)
        spots = place[bus] + around.real * (clear + half.real) + 1j * around.imag * (clear + half.imag)
        branches = place[np.append(ends[starts == bus], starts[ends == bus])] - place[bus]
        gap = abs(np.angle(around[:, None] * branches.conj())).min(axis=1, initial=np.pi)
        others = np.append(np.delete(place, bus), taken)
        spot = complex(spots[(gap - 3 * _overlap(spots[:, None], others, 2 * half + 2).sum(axis=1)).argmax()])
        taken.append(spot)
        axes.text(spot.real, spot.imag, str(number), size=size, color=GREY, ha="center", va="center_baseline")
    return taken


def _draw_marks(axes: Axes, subject: Subject, place: Complexes) -> list[_Tag]:
    network, limits = subject.run.network, subject.limits
    named: dict[tuple[str, complex], list[int]] = {}  # parallel branches, or a plant's units, share a tag
    marked: dict[complex, list[str]] = {}
    for limit in subject.critical.tolist():
        label, index = limits.label(limit), limits.elements(np.array(limit)).item()
        words, colour, marker = _MARKS[label.kind]
        if label.element == "branch":
            ends = place[[network.branches.from_bus[index], network.branches.to_bus[index]]]
            axes.plot(ends.real, ends.imag, color=colour, lw=3, solid_capstyle="round", zorder=5)
            spot = complex(ends.mean())
        else:
            spot = complex(place[network.generators.bus[index] if label.element == "generator" else index])
        named.setdefault((label.element, spot), []).append(label.number)
        if words not in marked.setdefault(spot, []):
            at = spot + 8 * len(marked[spot])  # different kinds at one place stand side by side
            axes.plot(at.real, at.imag, marker, ms=10, color=colour, mec="white", label=words, zorder=6)
            marked[spot].append(words)
    return [
        _Tag(f"{element} {', '.join(map(str, sorted(set(numbers))))}", spot)
        for (element, spot), numbers in named.items()
    ]


def _draw_outages(axes: Axes, subject: Subject, place: Complexes) -> list[_Tag]:
    """A halo on what is lost in each unsecurable outage, and in the most critical of the others."""
    network, rows = subject.run.network, subject.outage_rows
    sorts = (
        ("unsecurable outage", PURPLE, [row for row in rows if row["status"] == "unsecurable"]),
        ("critical outage", SKY, outages.critical(rows)[:_NAMED_OUTAGES]),
    )
    tags = []
    for words, colour, its_rows in sorts:
        halo: dict[str, Any] = {"color": colour, "alpha": 0.6, "zorder": 0.5, "solid_capstyle": "round"}
        if its_rows:
            axes.plot([], [], lw=6, label=words, **halo)
        for rank, row in enumerate(its_rows[:_MARKED_OUTAGES]):
            branches, generators = list(row["outage"].branches), list(row["outage"].generators)
            starts, ends = (
                place[end[branches]] for end in (network.branches.from_bus, network.branches.to_bus)
            )
            plants = place[network.generators.bus[generators]]
            line = np.column_stack([starts, ends, np.full_like(ends, complex(np.nan, np.nan))]).ravel()
            axes.plot(line.real, line.imag, lw=9, **halo)
            axes.plot(plants.real, plants.imag, "o", ms=20, mew=0, **halo)
            if rank < _NAMED_OUTAGES:  # off the middle, where the branch's own limit would be marked
                spot = starts[0] + 0.3 * (ends[0] - starts[0]) if branches else plants[0]
                tags.append(_Tag(f"loss of {subject.short(row['name'])}", complex(spot)))
    return tags


def _draw_tags(axes: Axes, tags: list[_Tag], drawn: Complexes, size: complex) -> None:
    """Put each name at the nearest spot that hides no name, mark or leader, and few of the points `drawn`."""
    offsets = np.outer([13, 22, 34, 50, 70], np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    marks, leaders = np.array([tag.place for tag in tags]), np.zeros(0, dtype=complex)
    boxes = [(tag.place, 6 + 6j) for tag in tags]  # centres and half sizes
    for tag in tags:
        half = complex(2.7 * len(tag.text) + 3, 7)
        spots = (tag.place + offsets + half.real * offsets.real / abs(offsets))[:, None]
        paths = tag.place + (spots - tag.place) * np.linspace(0, 1, 10)
        nearby = drawn[abs(drawn - tag.place) < abs(offsets).max() + 3 * half.real]
        hidden = _overlap(spots, nearby, half + 4 + 4j).sum(axis=1)
        penalty = abs(offsets) + 9 * np.sqrt(hidden.clip(max=40))
        # A name beside another mark would seem to be that one's.
        penalty += 40 * _overlap(spots, marks[marks != tag.place], half + 14 + 14j).any(axis=1)
        penalty += 100 * _overlap(spots, leaders, half).any(axis=1)
        penalty += 1000 * ~_overlap(spots[:, 0], size / 2, size / 2 - half)
        for centre, other in boxes:
            penalty += 500 * _overlap(spots[:, 0], centre, half + other + 1 + 1j)
            penalty += 100 * _overlap(paths, centre, other).any(axis=1)
        path = paths[penalty.argmin()]
        spot = complex(path[-1])
        boxes.append((spot, half))
        leaders = np.append(leaders, path)
        axes.plot([tag.place.real, spot.real], [tag.place.imag, spot.imag], color=INK, lw=0.6, zorder=5)
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": GREY, "lw": 0.5}
        axes.text(
            spot.real,
            spot.imag,
            tag.text,
            ha="center",
            va="center",
            fontsize=8.5,
            bbox=box,
            zorder=7,
            parse_math=False,
        )


def _overlap(first: Complexes, second: Complexes | complex, reach: complex) -> Flags:
    apart = first - second
    return (abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag)
