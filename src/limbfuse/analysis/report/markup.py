"""HTML in which all text is escaped, unless it is already `Markup`."""

import html
import math
from collections.abc import Iterable, Sequence


class Markup(str):
    """Text that is safe to put into the page as it is."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(part) for part in parts))


def tag(name: str, *parts: str, **attributes: str) -> Markup:
    """`class_` and `data_time` become class and data-time. An empty attribute is left out."""
    spelt = (f' {key.strip("_").replace("_", "-")}="{html.escape(text)}"' for key, text in attributes.items() if text)
    return Markup(f"<{name}{''.join(spelt)}>{joined(parts)}</{name}>")


def prose(text: str) -> Markup:
    """Messages put what is typed in backticks."""
    return joined(tag("code", part) if k % 2 else part for k, part in enumerate(text.split("`")))


def card(name: str, title: str, note: str, *parts: str) -> Markup:
    return tag("section", tag("h2", title, " ", tag("small", note)), *parts, class_="card", id=name)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], times_s: Sequence[float] = ()) -> Markup:
    """A heading that begins with < is of a column of text. A click on a row with a time moves the replay there."""
    kinds = ["text" if heading.startswith("<") else "" for heading in header]
    head = tag("tr", *(tag("th", text.lstrip("<"), class_=kind) for text, kind in zip(header, kinds, strict=True)))
    body = (
        tag(
            "tr",
            *(tag("td", cell, class_=kind) for cell, kind in zip(row, kinds, strict=True)),
            data_time=f"{times_s[k]:.3f}" if k < len(times_s) and math.isfinite(times_s[k]) else "",
        )
        for k, row in enumerate(rows)
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scroll")
