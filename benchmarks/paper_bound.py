"""The least standard deviation that ζ̂ can have in the paper's design at n = 1,000, beside the paper's own.

With both working models right the estimator is efficient, so its standard error in one very large study,
scaled to n = 1,000, is that bound.
"""

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import print_table
from benchmarks.paper_pages import ROOT
from models.paper_simulation import paper_design

N = 200_000


def rows():
    table = pd.read_csv(ROOT / "benchmarks/results/paper_fixed.csv").set_index(["method", "gamma", "center"])
    for gamma in (2, 1, 0, -1, -2):
        design, cells = paper_design(gamma), []
        fit = pp.fit(design.model, design.draw(N), calibration="model")
        for label, centre in design.centers.items():
            ours, paper = table.loc[("prescco", gamma, label), ["half_length_sd", "paper_sd"]]
            cells.append(f"{fit.at(center=centre).zeta_se * np.sqrt(N / 1000):.4f}, {ours:.4f}, {paper:.3f}")
        yield gamma, *cells


if __name__ == "__main__":
    print_table(["γ", "r1: bound, ours, paper's", "r2", "r1\\*"], rows())
