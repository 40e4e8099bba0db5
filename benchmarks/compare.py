"""How often `compare` rejects at 5%, over simulated studies: python -m benchmarks.compare"""

import argparse
from dataclasses import replace

import numpy as np

import prescco_ppl as pp
from benchmarks.bootstrap import MODEL, simulate

# Each differs from MODEL, which is right: its label, whether it has the same ζ, and how it differs.
RIVALS = [
    ("a smaller time model, also right", True, {"time_model": "exponential"}),
    ("a wrong censoring model", True, {"censoring_model": "exponential"}),
    ("a smaller outcome model, also right", True, {"outcome_model": pp.families.normal("w + arm")}),
    ("an outcome model without the covariate", False, {"outcome_model": pp.families.normal("w")}),
]


def one_study(seed, n):
    data = simulate(np.random.default_rng(seed), n)
    fit = pp.fit(MODEL, data, calibration="model")
    tests = [
        pp.compare(pp.fit(replace(MODEL, **change), data, calibration="model"), fit)
        for _, _, change in RIVALS
    ]
    return [(test.difference, test.se, test.p_value) for test in tests]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--n", type=int, default=1000)
    arguments = parser.parse_args()
    results = np.array([one_study(seed, arguments.n) for seed in range(arguments.studies)])
    print("| The second fit has | Same ζ | SD of the difference | Mean `se` | Rejected |")
    print("|---|---|---|---|---|")
    for (label, same, _), (difference, se, p) in zip(RIVALS, results.transpose(1, 2, 0), strict=True):
        numbers = f"{difference.std(ddof=1):.5f} | {se.mean():.5f} | {np.mean(p < 0.05):.1%}"
        print(f"| {label} | {'yes' if same else 'no'} | {numbers} |")


if __name__ == "__main__":
    main()
