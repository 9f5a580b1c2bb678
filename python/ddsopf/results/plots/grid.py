"""The grid, with its critical elements marked."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ddsopf.arrays import Complexes
from ddsopf.results.plots.chart import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, WIDTH, Chart, new_figure
from ddsopf.results.plots.layout import lay_out
from ddsopf.results.plots.subject import Subject

_MARKS = {  # by kind of limit: the legend's words, a colour and a shape
    "active": ("active output", GREEN, "s"),
    "balance": ("active output", GREEN, "s"),
    "reactive": ("reactive output", BLUE, "^"),
    "voltage": ("voltage", ORANGE, "D"),
    "flow_from": ("branch flow", RED, "X"),
    "flow_to": ("branch flow", RED, "X"),
    "angle": ("branch angle", PURPLE, "P"),
}
_NUMBERED_BUSES = 130
_VECTOR_BUSES = 500  # a larger grid's background is a picture, which keeps the file small
_BORDER, _LEGEND, _TALLEST = 40.0, 36.0, 450.0  # points
_BRANCH_COLOUR = "#aab2ba"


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
    _draw_tags(axes, _draw_marks(axes, subject, place), place, size)
    keys = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(keys.values(), keys, loc="lower center", ncols=5, handletextpad=0.3)
    marked = "The critical limits are marked by kind. " if len(subject.critical) else ""
    return Chart(
        figure,
        f"{len(network.buses):,} buses and {len(network.branches):,} branches. {marked}Places follow the "
        "connections and are not geographic.",
    )


def _fit(place: Complexes) -> tuple[Complexes, complex]:
    """Scale to points on the page; also return the width + i height of the drawing."""
    width, (across, up) = 72 * WIDTH, np.maximum([np.ptp(place.real), np.ptp(place.imag)], 1.0)
    x_scale = (width - 2 * _BORDER) / across
    y_scale = min(x_scale, (_TALLEST - _BORDER) / up)
    x_scale = min(x_scale, 1.4 * y_scale)  # a little stretch uses the page better
    size = complex(width, y_scale * up + _BORDER)
    x, y = (part - (part.min() + part.max()) / 2 for part in (place.real, place.imag))
    return x * x_scale + 1j * y * y_scale + size / 2, size


def _draw_background(axes: Axes, subject: Subject, place: Complexes) -> None:
    network = subject.run.network
    count, points = len(place), np.column_stack([place.real, place.imag])
    rasterized, numbered = count > _VECTOR_BUSES, count <= _NUMBERED_BUSES
    fine = float(np.clip(14 / np.sqrt(count), 0.2, 1.0))
    lines = np.stack([points[network.branches.from_bus], points[network.branches.to_bus]], axis=1)
    axes.add_collection(
        LineCollection(list(lines), color=_BRANCH_COLOUR, lw=0.15 + fine, zorder=1, rasterized=rasterized)
    )
    supplies = np.isin(np.arange(count), network.generator_buses)
    for chosen, size, colour, label in (
        (~supplies, 4, "#8a949e", "bus"),
        (supplies, 6, INK, "bus with a generator"),
    ):
        x, y = points[chosen].T
        axes.plot(
            x, y, "o", ms=size * fine, mew=0, color=colour, label=label, zorder=2, rasterized=rasterized
        )
    if numbered:
        for number, (x, y) in zip(network.buses.number.tolist(), points.tolist(), strict=True):
            axes.text(x + 3, y + 3, str(number), fontsize=8.5 if count < 50 else 6.5, color=GREY, zorder=3)
    ring = {"ms": 14, "mfc": "none", "mec": INK, "mew": 1.1, "zorder": 4}
    axes.plot(*points[network.reference], "o", label=f"reference bus {subject.run.reference_bus}", **ring)
    if len(released := subject.run.released):
        cross = {"ms": 5, "mfc": "white", "mec": BLUE, "mew": 1, "zorder": 4}
        axes.plot(*points[released].T, "o", label="on fixed reactive output", **cross)


def _draw_marks(axes: Axes, subject: Subject, place: Complexes) -> list[_Tag]:
    network, limits = subject.run.network, subject.limits
    tags: dict[str, _Tag] = {}
    taken: list[complex] = []
    for limit in subject.critical.tolist():
        label, index = limits.label(limit), limits.element[limits.quantity[limit]]
        words, colour, marker = _MARKS[label.kind]
        if label.element == "branch":
            ends = place[[network.branches.from_bus[index], network.branches.to_bus[index]]]
            axes.plot(ends.real, ends.imag, color=colour, lw=3, solid_capstyle="round", zorder=5)
            spot = complex(ends.mean())
        else:
            spot = complex(place[network.generators.bus[index] if label.element == "generator" else index])
        # Several limits of one place stand side by side.
        shifted = spot + 7 * taken.count(spot)
        taken.append(spot)
        axes.plot(shifted.real, shifted.imag, marker, ms=10, color=colour, mec="white", label=words, zorder=6)
        text = f"{label.element} {label.number}"
        tags.setdefault(text, _Tag(text, shifted))
    return list(tags.values())


def _draw_tags(axes: Axes, tags: list[_Tag], buses: Complexes, size: complex) -> None:
    """Put each name at the nearest spot where it hides no other name, no mark and few buses."""
    offsets = np.outer([13, 22, 34, 50, 70], np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    boxes = [(tag.place, 6 + 6j) for tag in tags]  # centres and half sizes
    for tag in tags:
        half = complex(2.7 * len(tag.text) + 3, 7)
        spots = tag.place + offsets + half.real * offsets.real / abs(offsets)
        penalty = abs(offsets) + 12 * np.sqrt(_overlap(spots[:, None], buses, half + 4 + 4j).sum(axis=1))
        penalty += 1000 * ~_overlap(spots, size / 2, size / 2 - half)
        for centre, other in boxes:
            penalty += 500 * _overlap(spots, centre, half + other + 1 + 1j)
        spot = complex(spots[penalty.argmin()])
        boxes.append((spot, half))
        axes.plot([tag.place.real, spot.real], [tag.place.imag, spot.imag], color=INK, lw=0.6, zorder=5)
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": GREY, "lw": 0.5}
        axes.text(spot.real, spot.imag, tag.text, ha="center", va="center", fontsize=8.5, bbox=box, zorder=7)


def _overlap(first: Complexes, second: Complexes | complex, reach: complex) -> np.ndarray:
    apart = first - second
    return (abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag)
