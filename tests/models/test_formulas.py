import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import prescco_ppl as pp
from prescco_ppl._data.covariates import Covariate
from prescco_ppl._models.formulas.design import design_of

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "t": RNG.uniform(1, 9, 200),
        "my age": RNG.normal(50, 9, 200),
        "sex": RNG.choice(["f", "m"], 200),
        "stage": RNG.choice([1, 2, 4], 200),
    }
)
COVARIATES = (Covariate("my age"), Covariate("sex", ("f", "m")), Covariate("stage", None, (1.0, 2.0, 4.0)))
COLUMNS = {
    name: (column == "m" if name == "sex" else column).to_numpy(float) for name, column in DATA.items()
}


def build(formula, columns=COLUMNS, state=None):
    design, state = design_of(formula, COVARIATES), {} if state is None else state
    return (
        design.matrix(columns, state, len(columns["t"])),
        design.names(columns, state),
        state,
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("t * (`my age` + sex)", None),
        ("0 + sex + t:sex", None),
        ("sex:C(stage)", None),
        ("C(stage, contr.treatment(4)) * log(t)", None),
        ("(t + `my age` + sex) ** 2", None),
        ("I(t ** 2 / 3) + np.sqrt(t) + I(t > 5):scale(`my age`) + center(t)", None),
        ("poly(t, 3) * sex", None),
        ("bs(t, knots=[3, 6]) + bs(`my age`, df=2, degree=2)", None),
        ("cr(t, knots=[3, 5, 7])", "0 + cr(t, knots=[3, 5, 7], lower_bound=1, upper_bound=9)"),  # rounded
    ],
)
def test_columns_span_what_formulaic_builds(ours, theirs):
    matrix, names, _ = build(ours)
    expected = model_matrix(theirs or ours, DATA).to_numpy(float)
    assert matrix.shape == expected.shape
    assert len(set(names)) == matrix.shape[1] == np.linalg.matrix_rank(matrix)
    assert matrix @ np.linalg.lstsq(matrix, expected, rcond=None)[0] == pytest.approx(expected, abs=1e-7)


def test_names_follow_the_columns():
    matrix, names, _ = build("t * C(stage, contr.treatment(4))")
    assert names == ["Intercept", "t", "stage=1", "stage=2", "t:stage=1", "t:stage=2"]
    assert matrix[:, 5] == pytest.approx(DATA["t"] * (DATA["stage"] == 2))


def test_transforms_keep_what_they_learnt():
    formula = "bs(log(t), df=5) + poly(`my age`, 2) + I(scale(t) ** 3) + cr(t, df=3)"
    matrix, _, state = build(formula)
    assert build(formula, {name: column[:3] for name, column in COLUMNS.items()}, state)[0] == pytest.approx(
        matrix[:3]
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("print(t)", "these functions: abs, bs"),
        ("I(t - t.mean())", "the call"),
        ("I(t.__class__)", "may use columns"),
        ("I([t for t in t])", "may use columns"),
        ("bs(t, df=len(t))", "plain value"),
        ("log(bs(t, df=4))", "several columns"),
        ("y ~ t", "right-hand side"),
        ("t +", "cannot be read"),
        ("0", "no terms"),
        ("(a + b + c + d) ** 99", "too many terms"),
        ("*".join("abcdefghijklmnopqrst"), "too many terms"),
        ("log(sex)", "text column 'sex'"),
        ("C(t)", "cannot be a category"),
        ("C(stage, contr.treatment(3))", "reference level '3'"),
        ("bs(t, knots=[20])", "strictly between"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(pp.ModelError, match=message):
        build(formula)


@pytest.mark.parametrize("name", ["lambda", "µg", "1", "a + b", "log"])
def test_any_name_works_in_backticks(name):
    design = design_of(f"`{name}` + log(`{name}`)", (Covariate(name),))
    matrix = design.matrix({name: np.array([2.0])}, {}, 1)
    assert matrix[0] == pytest.approx([1, 2, np.log(2)])
