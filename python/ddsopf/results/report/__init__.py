"""A run as HTML: a whole page that opens offline, or a few lines in a notebook."""

from importlib.resources import files

from ddsopf.results.files import PathLike, check_writable, write_atomically
from ddsopf.results.report import parts
from ddsopf.results.report.markup import Markup, tag
from ddsopf.results.run import Run

_NOTEBOOK_ROWS = 5


def write_report(run: Run, path: PathLike) -> None:
    check_writable(path)
    from ddsopf.results.report.page import page

    write_atomically(path, page(run, _style("shared.css", "page.css")).encode())


def notebook_html(run: Run) -> str:
    """Compact, with no figure, and in the notebook's own colours."""
    notes = tag("ul", *(tag("li", note) for note in run.notes))
    return str(
        tag(
            "div",
            _style("shared.css"),
            parts.outcome(run),
            parts.unmet_table(run, _NOTEBOOK_ROWS),
            parts.unsecurable_table(run, _NOTEBOOK_ROWS),
            parts.binding_table(run, _NOTEBOOK_ROWS),
            tag("details", tag("summary", f"Notes ({len(run.notes)})"), notes) if run.notes else "",
            # Notebooks would read the text between two dollar signs as a formula.
            class_="ddsopf tex2jax_ignore mathjax_ignore",
        )
    )


def _style(*names: str) -> Markup:
    return tag("style", *(Markup(files(__name__).joinpath(name).read_text("utf-8")) for name in names))
