"""Coefficients' names, refused formulas and weights."""

import json
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from formulaic import model_matrix

import prescco_ppl as pp
from prescco_ppl._data.covariates import Covariate
from prescco_ppl._models.families.advice import check_formulas, undefined_terms
from prescco_ppl._models.families.catalogue import MAKERS
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.families.family import DEFINITIONS
from prescco_ppl._models.families.learning import learn_constants
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind

from .test_formulas import COLUMNS, COVARIATES, DATA, build

F = pp.families
CONTEXT = Context("outcome", "t", COVARIATES, "t", None)
T, Z = COLUMNS["t"], np.column_stack([COLUMNS[covariate.name] for covariate in COVARIATES])
ROWS = Rows(T, Z)


def test_every_defined_family_is_public():
    assert set(DEFINITIONS) == set(F.__all__) == set(MAKERS)


def test_coefficients_by_name_in_any_order():
    named = F.normal("t + sex", coef={"sex=m": 3, "coef[t]": 2, "Intercept": 1})
    assert learn_constants(named, CONTEXT, ROWS)["loc.origin"].tolist() == [1, 2, 3]
    for copy in (
        F.normal(**json.loads(json.dumps(dict(named.settings), sort_keys=True))),
        pickle.loads(pickle.dumps(named)),
    ):
        assert (copy, hash(copy)) == (named, hash(named))
    with pytest.raises(pp.ModelError, match=r"lacks \['sex=m'\] and has the unknown \['sex\[T.m\]'\]"):
        learn_constants(F.normal("t + sex", coef={"Intercept": 1, "t": 2, "sex[T.m]": 3}), CONTEXT, ROWS)


@pytest.mark.parametrize(
    "formula",
    ["0 + sex:C(stage)", "sex * C(stage)", "t * C(stage)", "C(stage):t + sex"],
)
def test_coefficients_by_position_are_refused_where_formulaic_has_another_order(formula):
    ours, names, _ = build(formula)
    same = np.allclose(ours, model_matrix(formula, DATA).to_numpy(float))
    with nullcontext() if same else pytest.raises(pp.ModelError, match="given by position"):
        check_formulas(F.normal(formula, coef=[1] * len(names)), CONTEXT)
    check_formulas(F.normal(formula, coef=dict.fromkeys(names, 1)), CONTEXT)


@pytest.mark.parametrize(
    ("family", "missing"),
    [
        (F.normal("0 + cr(t, df=4)"), "1"),
        (F.normal(sigma="0 + bs(t, df=4)"), "1"),
        (F.normal("cr(t, df=3):sex"), "sex"),
        (F.normal("t + ns(t, df=3):`my age`"), "my age"),
        (F.normal("cr(t, df=3) * sex"), None),
        (F.normal("0 + C(stage) + cr(t, df=3)"), None),
        (F.normal("sex:C(stage) + cr(t, df=3):C(sex)"), None),
        (F.ordinal("0 + cr(t, df=3)"), None),
    ],
    ids=str,
)
def test_a_spline_without_its_constant_is_refused(family, missing):
    with pytest.raises(pp.ModelError, match=f"Add the term {missing!r}") if missing else nullcontext():
        check_formulas(family, CONTEXT)


def test_names_that_clash_are_made_distinct():
    covariates = (Covariate("Intercept"), Covariate("t:Intercept"), Covariate("beyond horizon"))
    context = Context("outcome", "t", covariates, "t * Intercept + `t:Intercept` + `beyond horizon`", 8.0)
    law = bind(F.normal(step=True), context, Rows(T, np.random.default_rng(0).normal(size=(len(T), 3))))
    assert law.names[:3] == ("coef[Intercept]", "coef[t]", "coef[`Intercept`]")
    assert len(set(law.names)) == len(law.theta) == 8


def test_undefined_terms_name_their_rows():
    family = F.normal("cr(log(`my age`), df=2) + I(t ** 2 / 3)", sigma="I(1 / t)")
    law, x, z = bind(family, CONTEXT, ROWS), T[:4].copy(), Z[:4].copy()
    assert undefined_terms(law, x, z) == []
    x[0], z[2:, 0] = 0, [0, -1]
    found = {name: np.flatnonzero(rows).tolist() for name, rows in undefined_terms(law, x, z)}
    assert found == {"cr(log(`my age`), df=2)": [2, 3], "I(1 / t)": [0]}


@pytest.mark.parametrize(
    ("role", "family"),
    [
        ("outcome", F.skew_normal("bs(t, df=5) + poly(`my age`, 2)", sigma="I(scale(t) ** 2)")),
        ("outcome", F.sinh_arcsinh(power=True)),
        ("outcome", F.ordinal()),
        ("time", F.spline_hazard("cr(`my age`, df=3)")),
        ("time", F.piecewise_exponential("sex")),
    ],
    ids=str,
)
def test_weights_act_as_repeated_rows_whatever_their_unit(role, family):
    rng = np.random.default_rng(1)
    counts, exact, y = (
        rng.integers(1, 5, len(T)),
        rng.uniform(size=len(T)) < 0.7,
        rng.integers(1, 9, len(T)) * 1.0,
    )
    context, columns = Context(role, "t", COVARIATES, "t", None), (T, Z, y if role == "outcome" else T, exact)
    repeated = learn_constants(family, context, Rows(*(np.repeat(column, counts, 0) for column in columns)))
    weighted = learn_constants(family, context, Rows(*columns, weight=counts * 0.37))
    assert weighted.keys() == repeated.keys()
    for name, value in repeated.items():
        assert weighted[name] == pytest.approx(value, rel=1e-7, abs=1e-9), name
