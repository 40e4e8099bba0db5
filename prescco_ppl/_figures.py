"""What every plot shares. Nothing here touches pyplot or the user's matplotlib settings."""

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#666666"


class _Figure(Figure):
    """A figure that pyplot does not track, so a notebook shows it only once and it needs no closing."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def blank_figure(size: tuple[float, float]) -> Figure:
    return _Figure(figsize=size, layout="constrained")


def panels_of(figure: FigureBase, rows: int, columns: int, **options: Any) -> list[Axes]:
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return panels


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes row by row. `options` go to `Figure.subplots`."""
    figure = blank_figure(size)
    return figure, panels_of(figure, rows, columns, **options)


def legend_below(figure: Figure, columns: int, **options: Any) -> Figure:
    """Give the figure one legend, with each label of its panels once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, **options
    )
    return figure


def dots(count: int) -> dict[str, Any]:
    """Options for a scatter of so many patients. A large one is a bitmap, which keeps an SVG file small."""
    many = count > 1000
    return {"s": 5 if many else 12, "alpha": 0.25 if many else 0.5, "linewidths": 0, "rasterized": many}


def literal(text: object) -> str:
    """A user's text, escaped so that matplotlib does not read "$" as the start of a formula."""
    return str(text).replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else str(text)
