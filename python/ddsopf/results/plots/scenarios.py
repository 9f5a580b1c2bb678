"""A heat map of the designed scenarios."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import CenteredNorm

from ddsopf.arrays import Floats, Ints
from ddsopf.results.plots.chart import ROW, Chart, label_rows, new_figure, plain_numbers, round_ticks
from ddsopf.results.plots.subject import Subject

_SHOWN_SCENARIOS = 20
_SHOWN_COLUMNS = 40  # over both panels
_PANELS = ((False, "Active demand", "MW"), (True, "Reactive demand", "MVAr"))


def draw(subject: Subject) -> Chart:
    run, scenarios = subject.run, subject.run.scenarios
    if not scenarios.changes.any():
        return Chart(None, "The run designed no scenario beyond the nominal case.")
    rows = _dearest_first(subject)[:_SHOWN_SCENARIOS]
    changes = scenarios.changes[rows] * run.network.base_mva
    entries, numbers = scenarios.entries, run.network.buses.number[scenarios.entries.bus]
    kinds = [kind for kind in _PANELS if scenarios.changes[:, entries.reactive == kind[0]].any()]
    figure = new_figure(ROW * len(rows) + 1.5)
    panels, scales = figure.subplots(2, len(kinds), squeeze=False, height_ratios=(len(rows), 0.45))
    names = [subject.name(limit) if limit >= 0 else "no single limit" for limit in scenarios.limit[rows]]
    left_out = False
    for axes, scale, (reactive, title, unit) in zip(panels, scales, kinds, strict=True):
        own = np.flatnonzero(entries.reactive == reactive)
        shown = own[_most_moved(changes[:, own], _SHOWN_COLUMNS // len(kinds))]
        shown = shown[np.argsort(numbers[shown])]
        left_out |= len(shown) < len(own)
        _draw_map(axes, scale, changes[:, shown], numbers[shown], unit)
        axes.set_title(title)
        label_rows(axes, names)
        axes.tick_params(labelleft=axes is panels[0])
    caption = (
        "Each row is one scenario, named for the limit that it tests. Red is more net demand than "
        "forecast, and blue is less."
    )
    if len(rows) < len(scenarios.changes):
        caption += f" Of {len(scenarios.changes):,} scenarios, the {len(rows)} most critical are shown."
    if left_out:
        caption += f" Of {len(np.unique(numbers)):,} uncertain buses, each panel shows those that move most."
    return Chart(figure, caption)


def _dearest_first(subject: Subject) -> Ints:
    run = subject.run
    leading = [*(run.diagnosis.limit.tolist() if run.diagnosis else []), *run.binding.limit.tolist()]
    rank = {limit: place for place, limit in enumerate(leading)}
    return np.argsort(
        [rank.get(limit, len(leading)) for limit in run.scenarios.limit.tolist()], kind="stable"
    )


def _most_moved(changes: Floats, count: int) -> Ints:
    """Take each scenario's largest change, then its second and so on, so that a local scenario shows too."""
    size = abs(changes)
    rank = np.argsort(np.argsort(-size, axis=1, kind="stable"), axis=1)
    return np.lexsort((-size.max(axis=0), rank.min(axis=0)))[:count]


def _draw_map(axes: Axes, scale: Axes, changes: Floats, numbers: Ints, unit: str) -> None:
    norm = CenteredNorm(halfrange=max(abs(changes).max(), 1e-6))
    columns, rows = (np.arange(size + 1) - 0.5 for size in changes.shape[::-1])
    image = axes.imshow(changes, cmap="RdBu_r", norm=norm, aspect="auto", interpolation="none")
    axes.vlines(columns, rows[0], rows[-1], color="white", lw=0.6)
    axes.hlines(rows, columns[0], columns[-1], color="white", lw=0.6)
    axes.set_xticks(range(len(numbers)), [str(number) for number in numbers], rotation=90, fontsize=8)
    axes.set_xlabel("Bus", labelpad=2)
    axes.tick_params(axis="x", length=0)
    axes.spines["bottom"].set_visible(False)
    ticks = round_ticks(4)
    label = f"Change from the forecast ({unit})"
    Colorbar(scale, image, orientation="horizontal", ticks=ticks, format=plain_numbers(), label=label)
