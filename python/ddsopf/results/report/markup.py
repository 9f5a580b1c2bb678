"""HTML built so that text is escaped unless it is marked as markup."""

import html
import re
from collections.abc import Iterable, Sequence

_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f\ud800-\udfff]")


class Markup(str):
    """Text that is HTML already."""


def escape(text: str) -> str:
    """Characters that a page cannot hold are spelt as Python would spell them."""
    if isinstance(text, Markup):
        return text
    return html.escape(_CONTROL.sub(lambda found: ascii(found[0])[1:-1], text))


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(map(escape, parts)))


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """`class_` stands for class, and `aria_label` for aria-label."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{join(children)}</{name}>")


def definitions(items: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(join([tag("dt", term), tag("dd", meaning)]) for term, meaning in items))


def table(caption: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """The first cell of each row names it."""
    head = tag("tr", *(tag("th", header, scope="col") for header in headers))
    body = (
        tag("tr", tag("th", name, scope="row"), *(tag("td", cell) for cell in cells)) for name, *cells in rows
    )
    return tag("table", tag("caption", caption), tag("thead", head), tag("tbody", *body))
