"""The boxplots of the paper's simulation study."""

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from prescco_ppl._figures import BLUE, GREY, ORANGE, RED, new_figure

from .paper_pages import NAMES

COLOURS = dict(zip(NAMES, [BLUE, "#56B4E9", "#009E73", ORANGE, RED, "#CC79A7"], strict=True))


def boxplots(studies, column, label, targets, title):
    """A panel for each centre (down) and γ (across). `targets` holds the true value by (γ, centre)."""
    gammas, centres = studies["gamma"].unique(), studies["center"].unique()
    figure, panels = new_figure(len(centres), len(gammas), (11, 7.5), sharey="row")
    cells = ((centre, gamma) for centre in centres for gamma in gammas)
    for axes, (centre, gamma) in zip(panels, cells, strict=True):
        part = studies[(studies["gamma"] == gamma) & (studies["center"] == centre)]
        boxes = axes.boxplot(
            [part.loc[part["method"] == method, column].dropna() for method in NAMES],
            patch_artist=True,
            widths=0.7,
            medianprops={"color": "black"},
            flierprops={"markersize": 2, "markeredgecolor": GREY},
        )
        for box, colour in zip(boxes["boxes"], COLOURS.values(), strict=True):
            box.set(facecolor=colour, edgecolor=colour)
        axes.axhline(targets[gamma, centre], color=GREY, linestyle="--", linewidth=1, zorder=0)
        axes.set_xticks([])
        if centre == centres[0]:
            axes.set_title(f"γ = {gamma}".replace("-", "−") + f", {part['censored'].iloc[0]:.0%} censored")
        if gamma == gammas[0]:
            axes.set_ylabel(f"{label}, {centre}")
    keys = [Patch(color=COLOURS[method], label=name) for method, name in NAMES.items()]
    keys.append(Line2D([], [], color=GREY, linestyle="--", label="target"))
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title)
    return figure
