"""What both pages are written with: the templates, and the frame around a page's body."""

import base64
import hashlib
import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._files.atomic import write_atomically
from .._version import __version__

CREDIT = f"Written by prescco_ppl {__version__}. PRESCCO is the method of Han, Ma, Marder and Garcia."
TEMPLATES = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)


def write_page(path: str | os.PathLike[str], title: str, body: str, style: str, script: str = "") -> None:
    """Only the title is escaped here."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    frame = TEMPLATES.get_template("frame.html")
    write_atomically(path, frame.render(title=title, body=body, style=style, script=script, digest=digest))
