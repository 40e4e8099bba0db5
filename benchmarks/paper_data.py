"""The paper's data analysis, on PBC and on a simulated study: python -m benchmarks.paper_data"""

import prescco_ppl as pp
from models import huntington, pbc

from .paper_pages import NAMES, ROOT, markdown, publish


def analysis(study, data):
    table = pp.holdout(study.model, data, methods=study.methods, centers=study.centers)
    print(table.to_string(index=False))
    rows = [
        {
            "method": NAMES[row["method"]],
            "half-length": f"{row['half_length']:#.4g}",
            "coverage": f"{row['coverage']:.3f}",
            "95% band": f"{row['lower_95']:.3f}–{row['upper_95']:.3f}",
        }
        for _, row in table[table["center"] == "r1"].iterrows()
    ]
    held, censored = table["patients"].max(), 1 - data[study.model.event].mean()
    return f"{len(data):,} patients, {censored:.0%} without the event; {held} held out.\n\n{markdown(rows)}"


if __name__ == "__main__":
    publish({"pbc": analysis(pbc, pp.datasets.pbc())}, ROOT)
    print(analysis(huntington, huntington.design.draw()))
