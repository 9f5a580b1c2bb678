"""The report's figures. None touches pyplot, and matplotlib's settings are left as they were."""

import io
import re
import warnings
from collections.abc import Callable

from matplotlib.figure import Figure

from ddsopf.errors import InputError
from ddsopf.results.plots import dispatch, grid, history, limits, prices, scenarios
from ddsopf.results.plots.chart import Chart, house_style, in_font, new_figure
from ddsopf.results.plots.subject import Subject
from ddsopf.results.run import Run

CHARTS: dict[str, Callable[[Subject], Chart]] = {
    "history": history.draw,
    "limits": limits.draw,
    "dispatch": dispatch.draw,
    "prices": prices.draw,
    "scenarios": scenarios.draw,
    "grid": grid.draw,
}
_RASTER_DPI = 160  # of the parts of a large grid that would be too many shapes


def plot(run: Run, name: str) -> Figure:
    """Draw one of `CHARTS`. Where the run has nothing to show, the figure says why."""
    if not isinstance(name, str) or name not in CHARTS:
        raise InputError(f"there is no plot named {name!r}; choose one of {', '.join(CHARTS)}")
    with house_style():
        chart = CHARTS[name](Subject(run, spell=in_font))
        if chart.figure is not None:
            return chart.figure
        figure = new_figure(0.8)
        figure.text(0.5, 0.5, chart.caption, ha="center", va="center")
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
        chart.figure.savefig(file, format="svg", dpi=_RASTER_DPI, metadata=no_metadata)
    svg = file.getvalue()
    # Every figure numbers its groups from 1, and a page's ids must differ.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]), chart.caption
