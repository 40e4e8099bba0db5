"""A result in words, for a terminal or a notebook."""

import codecs
import html
import math
import sys
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

CODE = "\n\t"  # in a description's text, what follows this is a line of code, which is never wrapped

SPELT = "prescco_spelt"  # the name of an error handler for text streams
_SPELLINGS = {
    "ζ": "zeta",
    "β": "beta",
    "σ": "sigma",
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
    "…": "...",
}


def _spell(error: Any) -> tuple[str, int]:
    letter = error.object[error.start]
    return _SPELLINGS.get(letter) or letter.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(SPELT, _spell)


def printable(text: str) -> str:
    """The text, with what standard output cannot encode spelt out, as ζ must be in a pipe on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELT).decode(encoding)


def _marked(value: str) -> str:
    words, *code = map(html.escape, value.split(CODE))
    return words + "".join(f"<br><code>{line}</code>" for line in code)


@dataclass(frozen=True)
class Description:
    """A title, labelled lines and notices."""

    title: str
    lines: list[tuple[str, str]]
    notices: tuple[str, ...] = ()

    @property
    def entries(self) -> list[tuple[str, str]]:
        return [*self.lines, *(("notice", notice) for notice in self.notices)]

    def text(self) -> str:
        entries = [(printable(label), printable(value)) for label, value in self.entries]
        width = max(len(label) for label, _ in entries)
        lines, indent = [printable(self.title)], " " * (width + 4)
        for label, value in entries:
            words, *code = value.split(CODE)
            lines.append(
                textwrap.fill(words, 100, initial_indent=f"  {label:<{width}}  ", subsequent_indent=indent)
            )
            lines += [indent + line for line in code]
        return "\n".join(lines)

    def html(self) -> str:
        cell = 'style="text-align:left;vertical-align:top"'
        rows = (
            f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{_marked(value)}</td></tr>"
            for label, value in self.entries
        )
        heading = f"<p><strong>{html.escape(self.title)}</strong></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}<table>{"".join(rows)}</table></div>'


class Described(ABC):
    """A result that prints as its description, in a terminal and in a notebook."""

    @abstractmethod
    def _describe(self) -> Description: ...

    def __repr__(self) -> str:
        return self._describe().text()

    def _repr_html_(self) -> str:
        return self._describe().html()


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent at ordinary sizes."""
    if not 1e-5 < abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
