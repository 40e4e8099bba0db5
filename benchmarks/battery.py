"""A battery's false alarms and power, on real cohorts and in simulation, each against its target.

python -m benchmarks.battery [real] [simulated] [--cohorts FOLDER]

PBC is always at hand. The folder holds paquid.csv and epileptic_qol.csv, as `visit_tasks` describes them.
Patients with an even id are the study and the others are held out, and then the halves change places.
Each battery is also adapted to 30 of the held-out patients, and judged on the rest of them.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import prescco_ppl as pp
from benchmarks.common import print_table, run_parts
from benchmarks.visit_tasks import split
from prescco_ppl._fit.battery import SIGNS

WORSE = {
    "pbcseq": {"albumin": "low", "bili": "high", "protime": "high", "platelet": "low"},
    "paquid": {"IST": "low", "MMSE": "low", "BVRT": "low", "CESD": "high"},
    "epileptic_qol": {"anxiety": "high", "depress": "high", "aep": "high"},
}
ALARM, BLANKED, LOCAL = 0.1, 0.3, 30


def joined(name, study):
    covariates = list(study.filter(["since", "age", "sex", "g"]))
    models = [
        pp.Model(y, "w", "delta", covariates=covariates, cluster="id", visit="since") for y in WORSE[name]
    ]
    fits = [pp.auto(model, study.dropna(subset=model.outcome), history=True) for model in models]
    return pp.battery(fits, study, worse=WORSE[name])


def blanked(rows, names):
    return rows.assign(**rows[names].mask(np.random.default_rng(0).random(rows[names].shape) < BLANKED))


def cases(battery, new):
    """Each question, with all the scores and with some blanked. Under history only later visits count."""
    for known, asked in (("follow-up", battery), ("today", battery.today)):
        for history, one in (("no", asked.population), ("yes", asked)):
            for scores, rows in (("all", new), ("70%", blanked(new, list(battery.fits)))):
                found = one.predict(rows)
                counts = found["p_value"].notna()
                if one.history:
                    counts &= found.filter(like="_earlier_visits").max(axis=1) > 0
                yield (known, history, scores), one, found[counts]


def power(battery, found):
    """The shares caught by us and by Bonferroni, with all z-scores 1 worse and with each in turn 2 worse.

    Last is Bonferroni's own rate of false alarms.
    """
    signs = np.array([SIGNS[way] for way in battery.worse.values()])
    z = found[[f"{name}_z_score" for name in battery.fits]].dropna().to_numpy()
    joint, shares = battery._laws["all" if battery.history else "population"], []
    for worse in (z + signs, np.vstack([z + 2 * signs * one for one in np.eye(len(signs))])):
        smallest = ndtr(-(signs * worse).max(1))
        shares += [np.mean(joint.p_values(worse, signs) < ALARM), np.mean(smallest < ALARM / len(signs))]
    return [*shares, np.mean(ndtr(-(signs * z).max(1)) < ALARM / len(signs))]


def adapted_alarms(battery, clinic, repeats, judged=None):
    """The false alarms without history and at later visits, after each adapting to some of the patients."""
    rng, patients = np.random.default_rng(0), clinic["id"].unique()
    for _ in range(repeats):
        local, others = np.split(rng.permutation(patients), [LOCAL])
        ours, rows = (
            battery.adapt(clinic[clinic["id"].isin(local)]),
            clinic[clinic["id"].isin(others[:judged])],
        )
        found = ours.predict(rows)
        later = found.filter(like="_earlier_visits").max(axis=1) > 0
        yield ours.population.predict(rows)["atypical"].mean(), found["atypical"][later].mean()


def print_adapted(rates):
    tables = {
        name: pd.DataFrame(list(found), dtype=float).agg(["mean", "sem"]) for name, found in rates.items()
    }
    rows = ([name, *("{:.3f} ± {:.3f}".format(*table[k]) for k in table)] for name, table in tables.items())
    print_table(["adapted to", "false alarms, no history", "with history"], rows)


def met(condition):
    return "met" if condition else "MISSED"


def cohorts(folder):
    tables = {"pbcseq": pp.datasets.pbcseq().rename(columns={"years": "w", "died": "delta"})}
    if folder:
        tables |= {name: pd.read_csv(Path(folder) / f"{name}.csv") for name in list(WORSE)[1:]}
    return tables


def real(folder):
    alarms, powers, adapted = [], [], {}
    for name, table in cohorts(folder).items():
        even, odd = split(table)
        both = (joined(name, even), odd), (joined(name, odd), even)
        adapted[name] = [rates for half in both for rates in adapted_alarms(*half, 5)]
        folds = [cases(*half) for half in both]
        for first, second in zip(*folds, strict=True):
            case, found = first[0], pd.concat([first[2], second[2]])
            rate, error = found["atypical"].mean(), np.sqrt(ALARM * (1 - ALARM) / len(found))
            naive = found.filter(like="_atypical").any(axis=1).mean()
            halves = " and ".join(f"{fold[2]['atypical'].mean():.3f}" for fold in (first, second))
            within = abs(rate - ALARM) <= max(0.02, 2 * error)
            alarms.append([name, *case, len(found), f"{naive:.3f}", halves, f"{rate:.3f}", met(within)])
            if case[2] == "all":
                a, b, c, d, theirs = np.mean([power(*first[1:]), power(*second[1:])], axis=0)
                shares = (
                    f"{a:.2f}",
                    f"{b:.2f}",
                    met(a >= b + 0.05),
                    f"{c:.2f}",
                    f"{d:.2f}",
                    met(c >= d - 0.05),
                )
                powers.append([name, *case[:2], f"{rate:.3f} and {theirs:.3f}", *shares])
    start = ["cohort", "known", "history"]
    print_table(
        [*start, "scores", "visits", "any is atypical", "each half", "false alarms", "target"], alarms
    )
    print_table(
        [
            *start,
            "false alarms, ours and Bonferroni's",
            "all 1 sd worse",
            "Bonferroni",
            "target",
            "one 2 sd worse",
            "Bonferroni",
            "target",
        ],
        powers,
    )
    print_adapted(adapted)


def draw(patients, seed, common=0.6, own=0.5, shift=0):
    """Two visits each, with a normal, a skewed and a coarse score, whose dependence has heavy tails."""
    rng = np.random.default_rng(seed)
    onset, leaving = 7 * rng.weibull(1.5, (patients, 1)), 10 * rng.weibull(2, (patients, 1))
    since, end = np.array([0.0, 1.0]), np.minimum(onset, leaving)
    lasting = shift + common * rng.normal(size=(patients, 1)) + own * rng.normal(size=(3, patients, 1))
    noise = 0.3 * rng.standard_t(5, (patients, 2)) + 0.5 * rng.normal(size=(3, patients, 2))
    a, b, c = 0.15 * np.minimum(onset - since, 6) + lasting + noise
    columns = {
        "id": np.arange(patients)[:, None],
        "since": since,
        "w": end - since,
        "delta": onset <= leaving,
    }
    columns |= {"normal": a, "skewed": np.exp(-0.5 * b), "coarse": np.round(7 + 2 * c).clip(0, 10)}
    rows = pd.DataFrame({name: np.broadcast_to(x, a.shape).ravel() for name, x in columns.items()})
    return rows[rows["w"] > 0]


def simulated(_):
    study, design = draw(20_000, 0), {"cluster": "id", "visit": "since", "horizon": 6}
    models = [
        pp.Model("normal", "w", "delta", **design),
        pp.Model("skewed", "w", "delta", outcome_model="lognormal", **design),
        pp.Model("coarse", "w", "delta", outcome_limits=(0, 10), outcome_step=1, **design),
    ]
    fits = [pp.fit(model, study, score="rank", history=True) for model in models]
    battery = pp.battery(fits, study, worse={"normal": "low", "skewed": "high", "coarse": "low"})
    rates = [
        (case, len(found), found["atypical"].mean()) for case, _, found in cases(battery, draw(30_000, 1))
    ]
    print_table(
        ["known", "history", "scores", "visits", "false alarms", "target"],
        ([*case, count, f"{rate:.4f}", met(abs(rate - ALARM) <= 0.006)] for case, count, rate in rates),
    )
    clinics = {"a shifted clinic": (0.6, 0.5), "scores more alike": (1.2, 0.2), "scores less alike": (0, 0.8)}
    print_adapted(
        {name: adapted_alarms(battery, draw(5000, 2, *sds, -0.5), 40, 250) for name, sds in clinics.items()}
    )


if __name__ == "__main__":
    run_parts(__doc__, {"real": real, "simulated": simulated}, ["real", "simulated"])
