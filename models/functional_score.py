"""A functional score from 0 to 13, in a SIMULATED study. Its coefficients are invented, and no row is real.

    score  whole numbers, with about 30% of the patients at the ceiling of 13
    years  from the visit to the event, or to the end of follow-up
    event  1 if the event was seen
    age    in years

Write a study with `python models/functional_score.py > scores.csv`, and then:

prescco fit scores.csv --model models/functional_score.py --score rank
prescco simulate --model models/functional_score.py --studies 20
"""

import prescco_ppl as pp

# The score is a normal ability, rounded and cut at both ends.
model = pp.Model(
    outcome="score",
    time="years",
    event="event",
    covariates=["age"],
    outcome_model=pp.families.normal("years + age"),
    horizon=8,
    outcome_limits=(0, 13),
    outcome_step=1,
)

design = pp.Design(
    model,
    outcome=pp.families.normal("minimum(years, 8) + age", coef=[10.5, 0.7, -0.06], sigma=2.5),
    time=pp.families.weibull("age", coef=[2.9, -0.02], shape=1.5),
    censoring=pp.families.weibull(scale=7, shape=1.5),
    covariates=lambda rng, n: {"age": rng.uniform(30, 70, n).round()},
    n=600,
    score="rank",
)

if __name__ == "__main__":
    print(design.draw().to_csv(index=False), end="")
