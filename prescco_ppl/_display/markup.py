"""The pieces of a page. Whatever is not `Html` is text, and is escaped."""

import base64
import hashlib
import io
from html import escape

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


def png(figure: Figure) -> str:
    """A figure as the source of an image."""
    image = io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(image)  # savefig would draw everything twice
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def page(title: str, *children: str, style: str, script: str = "") -> str:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'" if script else _POLICY
    head = Html(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    body = tag("body", *children, tag("script", Html(script)) if script else "")
    document = tag("head", head, tag("title", title), tag("style", Html(style))), body
    return '<!DOCTYPE html>\n<html lang="en">' + "\n".join(document) + "</html>\n"
