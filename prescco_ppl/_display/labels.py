"""The labels at the ends of the centile curves."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from .._arrays import Floats, Mask
from .._figures import BLUE

_CROWDED = 0.04  # of a panel's height; curves that end so close together share a label


def _labelled(heights: Floats, median: Mask) -> Iterator[list[int]]:
    """Yield the first and the last curve that each label covers, given the curves' rising heights.

    Curves that end close together share a label. If such a run is too tall for one, only some of its curves
    are labelled: the median first, and then the outer ones.
    """
    for run in np.split(np.arange(len(heights)), 1 + np.flatnonzero(np.diff(heights) > _CROWDED)):
        if len(run) and heights[run[-1]] - heights[run[0]] <= _CROWDED:
            yield [run[0], run[-1]]
        elif len(run):
            kept: list[int] = []
            for curve in [*run[median[run]], run[0], run[-1], *run[1:-1]]:
                if (np.abs(heights[kept] - heights[curve]) > _CROWDED).all():
                    kept.append(curve)
            yield from ([curve, curve] for curve in sorted(kept))


class EndLabels(Artist):
    """The labels at the ends of a panel's centile curves.

    They are laid out at each drawing, and so follow a later change of scale or limits.
    """

    zorder = Text.zorder

    def __init__(self, panel: Axes, x: float, ends: Floats, centiles: Sequence[float]) -> None:
        super().__init__()
        self.set_clip_on(False)  # so that the layout leaves room for them
        order = np.argsort(centiles)
        self._panel, self._centiles = panel, np.asarray(centiles)[order]
        self._ends = np.column_stack([np.full(len(ends), x), ends[order]])

    def texts(self) -> list[Text]:
        """The labels of the curves that end inside the panel."""
        panel, texts = self._panel, []
        places = (panel.transData - panel.transAxes).transform(self._ends)
        shown = np.flatnonzero((np.abs(places - 0.5) <= 0.5).all(1))
        heights = places[shown, 1] * (-1 if panel.yaxis_inverted() else 1)
        for run in (shown[pair] for pair in _labelled(heights, self._centiles[shown] == 50)):
            words = "–".join(f"{self._centiles[k]:g}" for k in dict.fromkeys(run))
            x, y = places[run].mean(0)
            text = Text(x, y, f"  {words}", color=BLUE, size="small", va="center", transform=panel.transAxes)
            text.set_figure(panel.figure)
            texts.append(text)
        return texts

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        return Bbox.union([self._panel.bbox, *(text.get_window_extent(renderer) for text in self.texts())])

    def draw(self, renderer: RendererBase) -> None:
        if self.get_visible():
            for text in self.texts():
                text.draw(renderer)
