"""The report's figures. None touches pyplot, and matplotlib's settings are left as they were."""

import io
import re
import warnings
from collections.abc import Callable

from matplotlib.figure import Figure

from ddsopf.errors import InputError
from ddsopf.results.plots import dispatch, grid, history, limits, outages, prices, scenarios
from ddsopf.results.plots.chart import Chart, house_style, new_figure
from ddsopf.results.plots.fonts import Fonts
from ddsopf.results.plots.subject import Subject
from ddsopf.results.run import Run

CHARTS: dict[str, Callable[[Subject], Chart]] = {
    "history": history.draw,
    "limits": limits.draw,
    "dispatch": dispatch.draw,
    "prices": prices.draw,
    "scenarios": scenarios.draw,
    "grid": grid.draw,
    "outages": outages.draw,
}
_COORDINATES = re.compile(r' (?:d|x|y)="[-\d.\sMLQCz]*"(?=[^<>]*>)')


def plot(run: Run, name: str) -> Figure:
    """Draw one of `CHARTS`. Where the run has nothing to show, the figure says why."""
    if not isinstance(name, str) or name not in CHARTS:
        raise InputError(f"there is no plot named {name!r}; choose one of {', '.join(CHARTS)}")
    fonts = Fonts((*run.network.buses.name, *(outage.name for outage in run.rules.outages)))
    with house_style():
        chart = CHARTS[name](Subject(run, fonts.spell))
        figure = chart.figure or new_figure(0.8)
        if chart.figure is None:
            figure.text(0.5, 0.5, chart.caption, ha="center", va="center")
        for axes in figure.axes:
            axes.tick_params(axis="y", labelfontfamily=fonts.families)
        figure.draw_without_rendering()  # ticks are made at the first drawing, in the style then in force
    return figure


def svg_and_caption(run: Run, name: str) -> tuple[str | None, str]:
    """A chart as an element for an HTML page. Its text stays text, set in the reader's own fonts."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": name}
    with house_style(settings), warnings.catch_warnings():
        # The font only measures the text here.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        chart = CHARTS[name](Subject(run))
        if chart.figure is None:
            return None, chart.caption
        file = io.StringIO()
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        chart.figure.savefig(file, format="svg", metadata=no_metadata)
    return _tidy(file.getvalue()), chart.caption


def _tidy(document: str) -> str:
    """Drop the XML prologue, the ids that every figure would repeat, and digits too fine to see."""

    def shorten(attribute: re.Match[str]) -> str:
        return re.sub(r"(\.\d\d)\d+|\n", r"\1", attribute[0])

    svg = re.sub(r'<g id="[^"]*"', "<g", document[document.index("<svg") :])
    return re.sub(r">\s*\n\s*<", "><", _COORDINATES.sub(shorten, svg))
