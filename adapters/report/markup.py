"""HTML in which a plain string is always text."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


class Html(str):
    """Markup that is safe as it stands."""

    __slots__ = ()


def tag(name: str, *children: str, **attributes: str) -> Html:
    """
    >>> tag("p", "a < b ", tag("b", "&"), class_='"')
    '<p class="&quot;">a &lt; b <b>&amp;</b></p>'
    """
    pairs = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{pairs}>{inner}</{name}>")


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body), class_="table")


def data(value: Any) -> Html:
    """JSON for a script to read. With no `<` in it, nothing can end the element early."""
    text = json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    return tag("script", Html(text), type="application/json")


def card(title: str, caption: str, *body: Html, wide: bool = False) -> Html:
    head = [tag("h3", title), *([tag("p", caption)] if caption else [])]
    return tag("article", *head, *body, class_="wide" if wide else "")


def chart(figure: dict[str, Any]) -> Html:
    return tag("figure", data(figure))
