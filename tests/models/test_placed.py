"""A family's formulas as NumPy evaluates them, against SciPy, plain matrices and JAX's own derivatives."""

import jax
import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.likelihood.rows import known_rows
from prescco_ppl._models import rules
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind

from .test_formulas import COLUMNS, COVARIATES, build

F = pp.families
T, Z = COLUMNS["t"], np.column_stack([COLUMNS[covariate.name] for covariate in COVARIATES])
Y = np.random.default_rng(0).integers(1, 6, len(T)) * 1.0


def law_of(family):
    law = bind(family, Context("outcome", "t", COVARIATES, "t", T.mean()), Rows(T, Z, Y, T > 0))
    return law.at(np.random.default_rng(1).normal(0, 0.2, len(law.theta)))


@pytest.mark.parametrize(
    "formula",
    [
        "t * (`my age` + sex + C(stage))",
        "(t + `my age` + sex + C(stage)) ** 3",
        "0 + sex:C(stage) + log(t):scale(`my age`)",
        "poly(t, 2) * (sex + `my age` + C(stage)) + I(t * `my age` ** 2)",
        "C(stage) * cr(t, df=2) * poly(`my age`, 2) + poly(log(t), 2):I(`my age` ** 3)",
    ],
)
def test_the_predictor_is_the_matrix_times_the_coefficients(formula):
    law, state = law_of(F.normal(formula, sigma=1)), build(formula)[2]
    x = np.random.default_rng(2).uniform(T.min(), T.max(), (len(T), 3))
    expected = [build(formula, COLUMNS | {"t": t}, state)[0] @ law.report(law.theta[None])[0] for t in x.T]
    assert law.mean(Z, x) == pytest.approx(np.transpose(expected), abs=1e-6)


@pytest.mark.parametrize(
    "family",
    [
        F.normal(
            "s(t) + s(`my age`):sex + s(`my age`, df=2):t + (1 | stage)", sigma="s(t, df=2):sex + s(sex)"
        ),
        F.normal_scores("t * sex + poly(t, 2):`my age`:I(t > 1)", step=True),
        F.truncated_normal("t + sex"),
        F.ordinal("t + s(`my age`)"),
        F.gamma("t", coef=[1, 0.01], shape="sex"),
    ],
    ids=lambda family: family.name,
)
def test_the_scores_are_the_derivatives_of_the_whole_model(family):
    law = law_of(family)
    values, scores = known_rows(law, Observations.cut(Y, T, T > 0, Z, None))

    def whole(theta):
        return rules.log_density(law.program.distribution(theta, law.packed, T, law.whole_z(Z, T)), Y)

    with jax.enable_x64(True):
        expected, slopes = jax.jit(lambda theta: (whole(theta), jax.jacfwd(whole)(theta)))(law.theta)
    assert values == pytest.approx(np.asarray(expected))
    assert scores == pytest.approx(np.asarray(slopes), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("points", [0, 1, 17])
@pytest.mark.parametrize("rows", [0, 6, 5000])
def test_placing_a_law_changes_no_answer(rows, points):
    rng, law = np.random.default_rng(points), law_of(F.student_t("s(t) + sex", sigma="s(`my age`)", df=5))
    z, (x, y) = Z[rng.integers(len(Z), size=rows)], rng.uniform(1, 5, (2, rows, points))
    placed, values = law.placed(z, x)
    expected = stats.t(5, values[..., 0], np.exp(values[..., 1]))
    for one, given in ((law, z), (placed, values)):
        np.testing.assert_allclose(one.log_survival(y, given, x), expected.logsf(y), 1e-9)
        np.testing.assert_allclose(one.mean(given, x), expected.mean(), 1e-9)
