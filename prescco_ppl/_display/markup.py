"""The pieces of the page. All text is escaped here, and nowhere else."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import pandas as pd
from matplotlib.figure import Figure

_DPI = 160
# The browser then runs no script and fetches nothing, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is already safe."""


def tag(name: str, *children: str, kind: str = "") -> Html:
    """An element of the class `kind`. A child that is not `Html` is text."""
    inside = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    attribute = f' class="{escape(kind)}"' if kind else ""
    return Html(f"<{name}{attribute}>{inside}</{name}>")


def section(heading: str, *children: str) -> Html:
    return tag("section", tag("h2", heading), *children)


def facts(lines: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(part for label, text in lines for part in (tag("dt", label), tag("dd", text))))


def grid(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Html:
    """A table whose first column names its rows."""
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = (tag("tr", tag("th", name), *(tag("td", cell) for cell in cells)) for name, *cells in rows)
    return tag("div", tag("table", head, tag("tbody", *body), kind=kind), kind="scroll")


def numbers(frame: pd.DataFrame, heading: str) -> Html:
    """A frame of formatted numbers, with its index under `heading`."""
    return grid([heading, *frame.columns], ([*map(str, row)] for row in frame.itertuples()), "numbers")


def picture(figure: Figure, description: str) -> Html:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return Html(f'<img src="{source}" alt="{escape(description)}" width="{figure.get_figwidth() * 96:.0f}">')


def page(title: str, *children: str) -> str:
    style = (resources.files(__package__) / "style.css").read_text("utf-8")
    head = Html(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    document = tag("head", head, tag("title", title), tag("style", Html(style))), tag("body", *children)
    return '<!DOCTYPE html>\n<html lang="en">' + "\n".join(document) + "</html>\n"
