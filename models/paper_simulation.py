"""The simulation design of Han, Ma, Marder and Garcia: six methods under three centres.

    prescco simulate --model models/paper_simulation.py

X ~ N(0, 1) and C ~ N(γ, 1), both cut to [−1, 1], and Y | X ~ N(3X, 4²). From γ = 2 to γ = −2, censoring
rises from about a quarter to three quarters.
"""

import prescco_ppl as pp


def time_law(loc=None, scale=None):
    """A normal law cut to [−1, 1]. What is not given is fitted."""
    return pp.families.truncated_normal(loc=loc, scale=scale, low=-1, high=1)


def paper_design(gamma=-1, estimated=False):
    """The paper knows σ and both time laws. With `estimated` they are fitted; the wrong laws stay fixed."""
    time, censoring = time_law(0, 1), time_law(gamma, 1)
    wrong_time, wrong_censoring = time_law(-2, 1), time_law(0 if gamma else 2, 1)
    model = pp.Model(
        outcome="y",
        time="w",
        event="delta",
        outcome_model=pp.families.normal("w", sigma=None if estimated else 4),
        time_model=time_law() if estimated else time,
        censoring_model=time_law() if estimated else censoring,
    )
    return pp.Design(
        model,
        outcome=pp.families.normal("w", coef=[0, 3], sigma=4),
        time=time,
        censoring=censoring,
        n=1000,
        methods={
            "prescco": {},
            "prescco_wrong_time": {"time_model": wrong_time},
            "prescco_wrong_censoring": {"censoring_model": wrong_censoring},
            "split": {},
            "full": {},
            "jackknife+": {},
        },
        centers={"r1": "conditional", "r2": "observed", "r1*": wrong_time},
    )


design = paper_design()
model = design.model
