"""The paper's data analysis, on PBC and on a simulated study: python -m benchmarks.paper_data"""

import prescco_ppl as pp
from models import huntington, pbc

from .paper_pages import NAMES, ROOT, markdown, publish


def analysis(study, data):
    table = pp.holdout(study.model, data, methods=study.methods, centers=study.centers)
    rows = [
        {
            "centre": row["center"],
            "method": NAMES[row["method"]],
            "half-length": f"{row['half_length']:#.4g}",
            "coverage": f"{row['coverage']:.3f}",
            **{f"{b}% band": f"{row[f'lower_{b}']:.3f}–{row[f'upper_{b}']:.3f}" for b in (75, 95)},
            "bands without 0.9": ", ".join(
                str(b) for b in range(70, 100, 5) if not row[f"lower_{b}"] <= 0.9 <= row[f"upper_{b}"]
            ),
        }
        for _, row in table.iterrows()
    ]
    held, censored = table["patients"].max(), 1 - data[study.model.event].mean()
    return f"{len(data):,} patients, {censored:.0%} without the event; {held} held out.\n\n{markdown(rows)}"


if __name__ == "__main__":
    simulated = huntington.design.draw()
    publish({"pbc": analysis(pbc, pp.datasets.pbc()), "simulated": analysis(huntington, simulated)}, ROOT)
