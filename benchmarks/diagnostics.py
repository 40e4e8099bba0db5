"""False alarms and power of `pp.diagnose`, and its findings on flchain.

python -m benchmarks.diagnostics [alarms] [options] [times] [power] [flchain] [--studies 200]
"""

import argparse
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp

MODEL = pp.Model(outcome="albumin", time="years", event="died", covariates=["age", "sex"], horizon=10)

# Each check, and the fault that `study` builds in to break it.
FAULTS = {
    "outcome shape": "skewed errors",
    "outcome mean": "mean curved in time",
    "outcome spread": "spread grows with age",
    "time model": "early and late events",
    "censoring model": "early and late censoring",
    "independent censoring": "low outcomes leave sooner",
    "coverage": "heavy-tailed errors",
    "coverage by status": "wider spread at the horizon",
    "coverage along time": "spread falls with time",
    "centiles": "spread grows with age",
    "today's centiles": "spread grows with age",
    "follow-up": "follow-up ends early",
    "influential rows": "one mistyped outcome",
    "convergence": "outcome almost fixed by time",
}


def study(n, seed, fault=None, slope=0.08):
    """A study for which every part of MODEL is right, but for the fault."""
    rng = np.random.default_rng(seed)
    age, male = rng.choice([40.0, 50.0, 60.0, 70.0], n), rng.random(n) < 0.4

    def two_waves():
        return np.where(rng.random(n) < 0.35, 1.0, 8.0) * rng.lognormal(0, 0.25, n)

    x = rng.weibull(1.3, n) * np.exp(2.1 - 0.02 * (age - 55) - 0.2 * male)
    x = two_waves() if fault == "early and late events" else x
    c = rng.weibull(1.6, n) * np.exp(2.4 + 0.01 * (age - 55) - 0.2 * male)
    c = two_waves() if fault == "early and late censoring" else c
    t, noise = np.minimum(x, 10), rng.normal(size=n)
    mean = 3 + slope * t - 0.01 * (age - 55) + 0.1 * male
    match fault:
        case "no noise":
            noise *= 0
        case "skewed errors":
            noise = (rng.gamma(3, size=n) - 3) / np.sqrt(3)
        case "heavy-tailed errors":
            noise *= np.where(rng.random(n) < 0.06, 5, 0.7)
        case "mean curved in time":
            mean += 0.025 * (t - 5) ** 2
        case "spread grows with age":
            noise *= np.exp(0.03 * (age - 55))
        case "spread falls with time":
            noise *= np.exp(-0.12 * (t - 5))
        case "wider spread at the horizon":
            noise *= np.where(x >= 10, 2, 1)
        case "low outcomes leave sooner":
            c *= np.exp(0.3 * noise)
        case "follow-up ends early":
            c *= 0.3
        case "one mistyped outcome":
            noise[7] = 10
        case "outcome almost fixed by time":
            noise, c = 0.002 * noise, 4 * c
    columns = {"albumin": mean + 0.4 * noise, "years": np.minimum(x, c), "died": (x <= c) * 1}
    return pd.DataFrame(columns | {"age": age, "sex": np.where(male, "m", "f")})


def _visits(n, seed):
    """Patients with one to four rows, which share their times and half of their outcome's variance."""
    rng, data = np.random.default_rng([seed, 1]), study(n, seed).assign(id=range(n))
    shared = data["albumin"] - study(n, seed, "no noise")["albumin"]
    data["albumin"] -= (1 - np.sqrt(0.5)) * shared
    data = data.loc[data.index.repeat(rng.integers(1, 5, n))].reset_index(drop=True)
    return data.assign(albumin=data["albumin"] + 0.4 * np.sqrt(0.5) * rng.normal(size=len(data)))


def _sampled(n, seed):
    """Patients with a high outcome are a third as likely to be sampled, and weigh three times as much."""
    data = study(4 * n, seed)
    weight = np.where(data["albumin"] > 3.6, 3.0, 1.0)
    return data.assign(weight=weight)[np.random.default_rng([seed, 1]).random(4 * n) < 1 / weight].head(n)


def _entered(n, seed):
    data = study(4 * n, seed).assign(entry=np.random.default_rng([seed, 1]).integers(1, 7, 4 * n) * 1.0)
    return data[data["years"] > data["entry"]].head(n)


def _rounded(n, seed):
    data = study(n, seed)
    return data.assign(albumin=np.clip(np.round(4 * data["albumin"]), 10, 15))


# Each option: a study for which the models are right, its fields of Model, and its options of `fit`.
OPTIONS = {
    "rank score": (study, {}, {"score": "rank"}),
    "recorded score": (_rounded, {"outcome_limits": (10, 15), "outcome_step": 1}, {"score": "rank"}),
    "clusters": (_visits, {"cluster": "id"}, {}),
    "weights": (_sampled, {"weights": "weight"}, {}),
    "delayed entry": (_entered, {"entry": "entry"}, {}),
}


RECORDINGS = "exact ends", "midpoint", "first", "years begun", "years completed"


def recorded_fit(recording, n, seed, fault=None):
    """A fit whose time model is right for the true times, which are recorded in one of `RECORDINGS`.

    The first three have a row for each visit, about a year apart, and the others a row for each patient.
    """
    rng, model = np.random.default_rng([seed, 2]), MODEL
    data = study(n, seed, fault).assign(id=range(n))
    if recording.startswith("years"):
        data["years"] = (np.ceil if recording == "years begun" else np.floor)(data["years"])
    else:
        event = rng.exponential(np.exp(2.1 - 0.02 * (data["age"] - 55)))  # and so from any later visit too
        event = rng.normal(4, 0.4, n) if fault else event
        data = data.assign(event=event, leaves=rng.exponential(10, n)).loc[data.index.repeat(30)]
        gaps = rng.uniform(0.7, 1.5, (n, 30))
        data = data.assign(seen=(gaps.cumsum(1) - gaps[:, :1]).ravel(), albumin=rng.normal(size=len(data)))
        data = data[data["seen"] <= data["leaves"]].reset_index(drop=True)
        if recording == "exact ends":
            data = data.assign(end=np.minimum(data["event"], data["leaves"]), ill=data.eval("event < leaves"))
            data = pp.from_visits(data.query("seen < end"), "id", "seen", "ill", event_time="end")
        else:
            data = pp.from_visits(data.assign(ill=data.eval("seen > event")), "id", "seen", "ill", recording)
        model = pp.Model("albumin", "follow_up", "had_event", covariates=["age"], horizon=6)
        model = replace(model, cluster="id", visit="since_entry")
    return pp.fit(model, data, beta="complete_case", calibration="empirical")


def fit_with(option, n, seed):
    draw, fields, options = OPTIONS[option]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PresccoWarning)
        return pp.fit(replace(MODEL, **fields), draw(n, seed), calibration="model", **options)


def fitted(n, seed, fault=None, check=""):
    """The checks of centiles warn only under the rank score."""
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        return pp.fit(
            MODEL,
            study(n, seed, fault),
            score="rank" if "centiles" in check else "residual",
            calibration="model",
        )


def diagnosis(n, seed, fault=None, check=""):
    return pp.diagnose(fitted(n, seed, fault, check))


def show(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def alarms(options):
    """The share of sound studies that get a warning, and in brackets of tests with p < 0.05."""
    columns = []
    for n in options.sizes:
        tables = pd.concat({seed: diagnosis(n, seed).table for seed in range(options.studies)})
        warned = (tables["verdict"] == "warning").unstack()
        p_values = tables["p_value"].unstack()
        small = (p_values < 0.05).sum() / p_values.count()
        cells = [
            f"{warned[name].mean():.1%}" + (f" ({small[name]:.1%})" if p_values[name].count() else "")
            for name in FAULTS
        ]
        columns.append([*cells, f"{warned.any(axis=1).mean():.1%}"])
    show(
        ["check", *(f"n = {n:,}" for n in options.sizes)], zip([*FAULTS, "any check"], *columns, strict=True)
    )


def with_options(options):
    """The same under each option, pooled over the tests."""
    rows, n = [], max(options.sizes)
    for name in options.only:
        tables = pd.concat({s: pp.diagnose(fit_with(name, n, s)).table for s in range(options.studies)})
        warned, p_values = (tables["verdict"] == "warning").unstack(), tables["p_value"].dropna()
        shares = (p_values < 0.01).mean(), (p_values < 0.05).mean(), warned.any(axis=1).mean()
        shares += (warned["outcome shape"].mean(),)
        most = f"{warned.mean().idxmax()}, {warned.mean().max():.1%}"
        rows.append([name, *(f"{share:.1%}" for share in shares), most])
    header = ["tests with p < 0.01", "with p < 0.05", "studies warned", "of the outcome's shape"]
    show(["option", *header, "most often"], rows)


def recorded_times(options):
    """How often each check of the times warns, when they are right but coarsely recorded."""
    rows, n, names = [], max(options.sizes), list(FAULTS)[3:6]
    for recording in RECORDINGS:
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            found = [pp.diagnose(recorded_fit(recording, n, seed)) for seed in range(options.studies)]
        shares = (np.mean([one[name].verdict == "warning" for one in found]) for name in names)
        rows.append([recording, *(f"{share:.1%}" for share in shares)])
    show(["times", *names], rows)


def power(options):
    rows, n, count = [], max(options.sizes), options.broken
    for name, fault in FAULTS.items():
        fired, made = Counter(), 0
        for seed in range(10_000, 10_000 + count):
            with suppress(pp.ConvergenceError, pp.DataError):  # counted below, as refused
                fired.update(check.name for check in diagnosis(n, seed, fault, name).warnings)
                made += 1
        refused = f" ({count - made} more refused by `fit`)" * (made < count)
        others = [other for other in FAULTS if other != name and fired[other] > made / 2]
        rows.append([name, fault, f"{fired[name]} of {made}{refused}", ", ".join(others)])
    show(["check", "fault", f"warnings at n = {n:,}", "others that warn in most"], rows)


def flchain_data():
    data = pd.read_csv(Path(__file__).parent.parent / "tests" / "data" / "flchain.csv").query("futime > 0")
    return data.assign(y=np.log(data["kappa"] + data["lambda"]), years=data["futime"] / 365.25)


FLCHAIN = pp.Model("y", "years", "death", covariates=["age", "sex"], horizon=13)
FLCHAIN_OUTCOMES = [
    pp.families.normal("years + age + sex"),
    pp.families.student_t("years + age + sex"),
    pp.families.student_t("cr(years, df=3) + cr(age, df=3) + sex", sigma="years + age + sex"),
]


def flchain(_):
    data, rows = flchain_data(), []
    for outcome in FLCHAIN_OUTCOMES:
        fit = pp.fit(replace(FLCHAIN, outcome_model=outcome), data, calibration="model")
        found = pp.diagnose(fit)
        figures = f"{fit.zeta:.4f} ({fit.zeta_se:.4f})", f"{fit.coverage(data).rate:.4f}"
        flagged = ", ".join(check.name for check in found.warnings)
        rows.append([f"`{outcome!r}`", *figures, f"{found.criteria.loc['outcome', 'aic']:.0f}", flagged])
    show(["outcome model", "ζ (se)", "coverage", "AIC", "warnings"], rows)


def main():
    parts = {"alarms": alarms, "options": with_options, "times": recorded_times}
    parts |= {"power": power, "flchain": flchain}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
    parser.add_argument("--studies", type=int, default=200, help="sound studies of each size")
    parser.add_argument("--broken", type=int, default=10, help="studies with each fault")
    parser.add_argument("--sizes", type=int, nargs="+", default=[150, 600])
    parser.add_argument("--only", nargs="+", choices=OPTIONS, default=OPTIONS, help="the options to try")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {sorted(unknown)}")
    for part in options.parts or parts:
        parts[part](options)


if __name__ == "__main__":
    main()
