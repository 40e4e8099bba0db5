"""The pieces of a page. Whatever is not `Html` is text, and is escaped."""

import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._version import __version__

CREDIT = f"Written by prescco_ppl {__version__}. PRESCCO is the method of Han, Ma, Marder and Garcia."

_DPI = 160
_VOID = {"img", "input", "meta", "source"}
# The browser then fetches and sends nothing, whatever the page holds, and runs no script but the page's own.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; form-action 'none'; base-uri 'none'"


class Html(str):
    """Markup that is already safe."""


def tag(element: str, /, *children: str, kind: str = "", **attributes: str) -> Html:
    """Build an HTML element with the CSS class `kind`, escaping any child that is not `Html`."""
    inside = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    given = ({"class": kind} if kind else {}) | attributes
    opening = element + "".join(f' {name}="{escape(value)}"' for name, value in given.items())
    return Html(f"<{opening}>" if element in _VOID else f"<{opening}>{inside}</{element}>")


def anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


class Section(NamedTuple):
    """A part of the report, which the reader can fold and unfold. A link to it unfolds it."""

    heading: str
    children: Sequence[str]
    unfolded: bool

    def link(self) -> Html:
        return tag("a", self.heading, href=f"#{anchor(self.heading)}")

    def html(self) -> Html:
        parts = tag("summary", tag("h2", self.heading)), tag("div", *self.children, id=anchor(self.heading))
        return tag("section", tag("details", *parts, **({"open": ""} if self.unfolded else {})))


def section(heading: str, *children: str, unfolded: bool = False) -> Section:
    return Section(heading, children, unfolded)


def facts(lines: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(part for label, text in lines for part in (tag("dt", label), tag("dd", text))))


def grid(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "cards") -> Html:
    """A table whose first column names its rows. On a phone, each row of `cards` stands as a block."""
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))

    def line(name: str, *cells: str) -> Html:
        labelled = zip(headings[1:], cells, strict=True)
        return tag(
            "tr", tag("th", name, scope="row"), *(tag("td", cell, **{"data-name": h}) for h, cell in labelled)
        )

    return tag(
        "div", tag("table", head, tag("tbody", *(line(*row) for row in rows)), kind=kind), kind="scroll"
    )


def numbers(frame: pd.DataFrame, heading: str) -> Html:
    """A frame of formatted numbers, with its index under `heading`."""
    return grid([heading, *frame.columns], ([*map(str, row)] for row in frame.itertuples()), "numbers")


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(image)  # savefig would draw everything twice
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def picture(figure: Figure, description: str, narrow: Figure | None = None) -> Html:
    """Embed a figure as an image. On a narrow screen the figure `narrow` is shown, if there is one."""
    image = tag("img", src=_png(figure), alt=description, width=f"{figure.get_figwidth() * 108:.0f}")
    if narrow is None:
        return image
    return tag("picture", tag("source", media="screen and (max-width: 40rem)", srcset=_png(narrow)), image)


def page(title: str, *children: str, style: str, script: str = "") -> str:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = _POLICY + f"; script-src 'sha256-{digest}'" * bool(script)
    head = Html(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    body = tag("body", *children, tag("script", Html(script)) if script else "")
    document = tag("head", head, tag("title", title), tag("style", Html(style))), body
    return '<!DOCTYPE html>\n<html lang="en">' + "\n".join(document) + "</html>\n"
