"""Serum albumin at entry, against the years to death, in the Mayo Clinic PBC study.

The columns are those of `prescco_ppl.datasets.pbc()`. `methods` and `centers` set up the paper's comparison
for `prescco_ppl.holdout`.
"""

import prescco_ppl as pp

model = pp.Model(
    outcome="albumin",
    time="years",
    event="died",
    covariates=["age", "sex"],
    outcome_model=pp.families.normal("years * (age + sex)"),
    time_model=pp.families.weibull("age + sex"),
    censoring_model=pp.families.weibull("age + sex"),
    horizon=10,
)

# Wrong on purpose: it is not fitted, and ignores the covariates.
wrong = pp.families.weibull(scale=8, shape=1)
methods = {
    "prescco": {},
    "prescco_wrong_time": {"time_model": wrong},
    "prescco_wrong_censoring": {"censoring_model": wrong},
    "split": {},
    "full": {},
    "jackknife+": {},
}
centers = {"r1": "conditional", "r2": "observed", "r1*": wrong}
