"""The models that Han, Ma, Marder and Garcia fit to Enroll-HD, and a simulated study of the same shape.

    y      a test score at entry
    w      years from entry to Stage 2, or to the end of follow-up
    delta  1 if Stage 2 was reached
    cap    the normalised CAG-age product
    sex    0 or 1
    edu    1 for an ISCED level of at least 4

Enroll-HD is restricted. `design.draw()` is SIMULATED: its coefficients are invented, to give the paper's
2,809 patients and about 77% censoring. It says nothing about Huntington disease.
"""

import prescco_ppl as pp

times = pp.families.truncated_normal("cap + sex + edu", low=0, high=8)
model = pp.Model(
    outcome="y",
    time="w",
    event="delta",
    covariates=["cap", "sex", "edu"],
    outcome_model=pp.families.normal("w * (cap + sex + edu)"),
    time_model=times,
    censoring_model=times,
)

wrong = pp.families.truncated_normal(loc=4, scale=2, low=0, high=8)
methods = {
    "prescco": {},
    "prescco_wrong_time": {"time_model": wrong},
    "prescco_wrong_censoring": {"censoring_model": wrong},
    "split": {},
    "full": {},
    "jackknife+": {},
}
centers = {"r1": "conditional", "r2": "observed", "r1*": wrong}


def simulated_covariates(rng, n):
    return {"cap": rng.normal(size=n), "sex": rng.integers(2, size=n), "edu": rng.integers(2, size=n)}


design = pp.Design(
    model,
    outcome=pp.families.normal("w + cap + sex + edu + w:cap", coef=[64, 2, -3, 1, 4, 0.3], sigma=12.5),
    time=pp.families.truncated_normal("cap + sex + edu", coef=[5, -0.9, 0.4, 0], scale=2.2, low=0, high=8),
    censoring=pp.families.truncated_normal("cap + sex + edu", coef=[2.25, 0, 0, 0.2], scale=2, low=0, high=8),
    covariates=simulated_covariates,
    n=2809,
    methods=methods,
    centers=centers,
)
