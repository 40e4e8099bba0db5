"""`prescco_ppl.report`."""

import base64
import io
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib import resources

from markupsafe import Markup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .._data.events import without_codes
from .._data.frames import Data, as_frame, select
from .._errors import ModelError, PresccoWarning
from .._fit.battery import Battery
from .._fit.fit import Fit
from .._fit.intervals import Intervals
from .._progress import reported
from .._text import figure, percent
from . import sections
from .curves import main_curves
from .findings import Findings
from .subject import CREDIT, TEMPLATES, Subject, write_page
from .wording import Texts

_DPI = 180
_LABELS = {"since_entry": "time since the first visit", "follow_up": "follow-up time"}  # from `from_visits`


def _breakable(text: str) -> Markup:
    """Text, in which a line may end between a family and its formula."""
    return Markup("<wbr>").join(re.split(r"(?<=\w\()(?=')", text))


def _png(figure: Figure) -> str:
    """A figure as the source of an image. A palette of its colours makes that a third of the size."""
    figure.set_dpi(_DPI)
    (canvas := FigureCanvasAgg(figure)).draw()  # savefig would draw everything twice
    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(file := io.BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


TEMPLATES.filters.update(breakable=_breakable, figure=figure, percent=percent, png=_png)
TEMPLATES.filters.update(commas="{:,}".format, share="{:.1%}".format, without_codes=without_codes)
TEMPLATES.filters["label"] = lambda name, words: words.label(name)
TEMPLATES.globals.update(sections=sections, main_curves=main_curves, CREDIT=CREDIT)
TEMPLATES.tests["fit"] = lambda result: isinstance(result, Fit)


def _having(data: Data | None, fit: Intervals) -> Data | None:
    """The rows that have one of a battery's scores."""
    if data is None:
        return None
    frame, name = as_frame(data), fit.model.outcome
    return frame[~select(frame, [name])[name].missing]


@reported("Writing the report")
def report(
    fit: Intervals | Battery,
    path: str | os.PathLike[str],
    *,
    data: Data | None = None,
    title: str | None = None,
    at: Mapping[str, object] | None = None,
    atypical: bool = False,
    labels: Texts = None,
    units: Texts = None,
    about: str | None = None,
) -> None:
    """Write one self-contained HTML page: the study, its ranges and whether to use them, and the analysis.

    Parameters
    ----------
    fit
        The result of `fit`, `auto` or `battery`. That of `load`, `adapt` or `conformal` gives a page without
        diagnostics. A battery's page explains the joint verdict, and then reports on each score.
    path
        The file to write. An existing one is replaced in one step.
    data
        The patients to summarise and plot, with their outcomes. By default, those of a fit's own study; a
        loaded or conformal result shows none.
    title
        The page's heading.
    at
        Covariates of the example patient, for whom the charts and tables are made. The rest take a round
        value near their median, or their commonest level. None leaves an optional one blank.
    atypical
        Whether to list the atypical patients, by their index and with their values. Otherwise the page names
        no patient.
    labels, units
        What to show in place of a column's name, and its unit, by the column's name. The analyst's sections
        keep the names that the formulas use. The label of the event's column names the event.
    about
        The study in your own words, which opens the page. It is plain text; a blank line starts a paragraph.
    """
    subject = Subject(fit, labels, units, about)
    if atypical not in (True, False):
        raise ModelError(f"atypical must be True or False, not {atypical!r}.")
    words, battery = replace(subject.words, labels={**_LABELS, **subject.words.labels}), subject.battery
    findings = [
        Findings(one, _having(data, one) if battery else data, subject.at(one, at), words)
        for one in subject.fits
    ]
    if atypical and any(found.shown is None for found in findings):
        raise ModelError("This result does not hold its patients. To list the atypical ones, pass data=.")
    title = str(title or f"Expected range{'s' if battery else ''} of {subject.name}")
    paragraphs = re.split(r"\n\s*\n", about.strip()) if about else []
    # The page itself says where a made-up patient has no range, and which rows got no verdict.
    with warnings.catch_warnings(action="ignore", category=PresccoWarning):
        joint = battery.predict(data, missing="keep") if battery and data is not None else None
        body = TEMPLATES.get_template("report.html").render(
            title=title,
            about=paragraphs,
            adapted=subject.adapted,
            battery=battery,
            flagged=[] if joint is None else joint["atypical"].dropna().tolist(),
            findings=findings,
            atypical=atypical,
        )
    write_page(path, title, body, (resources.files(__package__) / "style.css").read_text("utf-8"))
