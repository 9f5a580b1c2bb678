"""What every chart shares: size, colours and the treatment of text."""

import io
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ddsopf.results.plots.fonts import FONT

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, RED, GREEN, PURPLE, SKY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9"
INK, GREY, FAINT = "#1d2329", "#5c6670", "#e3e6e9"
WIDTH = 9.0  # inches
ROW = 0.215  # inches for one labelled row

_STYLE = {
    "font.family": FONT,
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Chart:
    figure: Figure | None
    caption: str  # how to read the figure, or why there is none


class _SelfShowingFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot has been started."""
        file = io.BytesIO()
        self.savefig(file, format="png", facecolor="white")
        return file.getvalue()


def house_style(more: Mapping[str, Any] | None = None) -> AbstractContextManager[None]:
    """Set the user's style aside for a while: a dark theme or TeX would spoil these colours and names."""
    styles: list[Any] = ["default", {**_STYLE, **(more or {})}]
    return matplotlib.style.context(styles)


def new_figure(height: float, gap: float = 0.04) -> Figure:
    """`height` and the `gap` above and below each panel are in inches."""
    return _SelfShowingFigure(
        (WIDTH, height), layout=ConstrainedLayoutEngine(h_pad=gap, hspace=0, wspace=0.04)
    )


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Name rows 0, 1, ... from the top down. A dollar sign in a name starts no formula."""
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def plain_numbers(suffix: str = "") -> FuncFormatter:
    """Ticks in full, with no offset or power of ten in the corner."""

    def write(value: float, _: int) -> str:
        digits = f"{round(value, 7) + 0.0:,.7f}".rstrip("0").rstrip(".")
        return digits.replace("-", "\u2212") + suffix

    return FuncFormatter(write)


def round_ticks(most: int, *, integer: bool = False) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)
