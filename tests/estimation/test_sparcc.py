"""SPARCC's fallbacks: each either reaches the same root or says that it cannot."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation import solution as solving
from prescco_ppl._estimation import sparcc
from prescco_ppl._estimation.state import State
from prescco_ppl._progress import silent


@pytest.fixture
def solved(paper_fit):
    return paper_fit._rule.analysis.solution


def distance(solved, state):
    """From the usual root, in standard errors."""
    return np.linalg.norm(
        np.linalg.solve(solved.start.directions, state.laws.outcome.theta - solved.laws.outcome.theta)
    )


def away(solved, errors):
    return solved.state.with_outcome(solved.laws.outcome.theta + solved.start.directions @ np.array(errors))


def test_a_distant_start_reaches_the_root(solved):
    root = sparcc.solve_sparcc(away(solved, [12.0, -12.0, 6.0]), solved.start, False, silent)
    assert distance(solved, root.state) < 0.01


def test_steps_that_fail_are_shortened_and_then_the_jacobian_is_measured(solved, monkeypatch):
    measured, failures, step, measure = [], iter(range(3)), sparcc.newton_step, sparcc.score_jacobian
    monkeypatch.setattr(
        sparcc, "newton_step", lambda *given: step(*given) * (-1 if next(failures, None) is not None else 1)
    )
    monkeypatch.setattr(sparcc, "score_jacobian", lambda *given: measured.append(1) or measure(*given))
    root = sparcc.solve_sparcc(away(solved, [3.0, 3.0, 0.0]), solved.start, False, silent)
    assert measured
    assert distance(solved, root.state) < 0.01


def test_a_score_with_no_root_is_an_error(solved, monkeypatch):
    score = State.score
    monkeypatch.setattr(State, "score", lambda state, prior: np.abs(score(state, prior)) + 100)
    with pytest.raises(pp.ConvergenceError, match="no root"):
        sparcc.solve_sparcc(solved.state, solved.start, False, silent)


def test_a_score_that_steps_across_zero_is_solved_at_the_step(solved, monkeypatch):
    score, directions = State.score, solved.start.directions

    def stepping(state, prior):
        smooth = score(state, prior) @ directions
        return np.linalg.solve(directions.T, smooth + np.array([np.copysign(0.05, smooth[0]), 0, 0]))

    monkeypatch.setattr(State, "score", stepping)
    again = solved.refit(solved.rows.weight)
    assert again.root.at_step
    assert again.start.rough
    assert distance(solved, again.state) < 0.1


def test_a_score_that_comes_near_zero_and_turns_back_has_no_root(solved, monkeypatch):
    score, directions = State.score, solved.start.directions

    def turning(state, prior):
        smooth = score(state, prior) @ directions
        return np.linalg.solve(directions.T, [np.hypot(smooth[0], 0.2), *smooth[1:]])

    monkeypatch.setattr(State, "score", turning)
    with pytest.raises(pp.ConvergenceError, match="no root"):
        sparcc.solve_sparcc(solved.state, solved.start, False, silent)


def test_without_a_root_a_fit_is_the_likelihoods_and_says_so(pbc_model, pbc, monkeypatch, tmp_path):
    def failing(*given):
        raise pp.ConvergenceError("No root.")

    expected = pp.fit(pbc_model, pbc, beta="likelihood")
    monkeypatch.setattr(solving, "solve_sparcc", failing)
    with pytest.warns(pp.PresccoWarning, match="could not be found, so beta='likelihood' was used"):
        fit = pp.fit(pbc_model, pbc)
    pd.testing.assert_frame_equal(fit.summary().drop("zeta"), expected.summary().drop("zeta"))
    drawn = (pp.bootstrap(one, 2)["posterior"].to_dataset().drop_vars("zeta") for one in (fit, expected))
    assert next(drawn).equals(next(drawn))
    fit.save(tmp_path / "fit.json")
    for result in fit, pp.load(tmp_path / "fit.json"):
        assert "outcome by observed-data likelihood" in " ".join(repr(result).split())
        assert result.notices == fit.notices
    with pytest.raises(pp.ConvergenceError, match="No root"):
        pp.fit(pbc_model, pbc, correction=True)
    monkeypatch.undo()
    assert "outcome by SPARCC" in " ".join(repr(fit.refit()).split())


def test_a_score_that_is_undefined_at_the_start_is_an_error(solved, monkeypatch):
    monkeypatch.setattr(State, "score", lambda state, prior: np.full(3, np.nan))
    with pytest.raises(pp.ConvergenceError, match="not finite at the complete-case fit"):
        sparcc.solve_sparcc(solved.state, solved.start, False, silent)


def test_after_a_failure_it_starts_again_from_the_observed_data_likelihood(solved, monkeypatch):
    starts = []

    def failing_once(state, *rest):
        starts.append(state)
        if len(starts) == 1:
            raise pp.ConvergenceError("first")
        return sparcc.solve_sparcc(state, *rest)

    monkeypatch.setattr(solving, "solve_sparcc", failing_once)
    again = solved.refit(solved.rows.weight)
    assert distance(solved, starts[1]) < distance(solved, starts[0])
    assert distance(solved, again.state) < 0.01


def test_if_that_fails_too_the_first_reason_is_given(solved, monkeypatch):
    reasons = iter(["first", "second"])

    def failing(*given):
        raise pp.ConvergenceError(next(reasons))

    monkeypatch.setattr(solving, "solve_sparcc", failing)
    with pytest.raises(pp.ConvergenceError, match="first"):
        solved.refit(solved.rows.weight)


def test_a_smooth_model_reaches_one_root_by_each_way(pbc, monkeypatch):
    smooth = pp.families.normal("s(years) + s(age)")
    fit = pp.fit(pp.Model("albumin", "years", "died", covariates=["age"], outcome_model=smooth), pbc)
    solved = fit._rule.analysis.solution
    start = away(solved, np.cos(np.arange(solved.start.directions.shape[1])) / 2), solved.start, False, silent
    for slow, most in ((8, 30), (1, 30), (8, 1)):  # as usual, with the curvature, and by Broyden alone
        monkeypatch.setattr(sparcc, "_SLOW_PASSES", slow)
        monkeypatch.setattr(sparcc, "_FREE_PASSES", most)
        assert distance(solved, sparcc.solve_sparcc(*start).state) < 0.1
    with pytest.raises(pp.ConvergenceError, match="no root"):
        sparcc.solve_sparcc(*start, patient=False)


def test_without_a_root_the_half_length_and_its_error_are_the_likelihoods(monkeypatch):
    """With no slope on the time, ζ is the normal quantile times the fitted sd."""

    def failing(*given):
        raise pp.ConvergenceError("No root.")

    monkeypatch.setattr(solving, "solve_sparcc", failing)
    model = pp.Model("albumin", "years", "died", outcome_model=pp.families.normal("1"), horizon=10)
    with pytest.warns(pp.PresccoWarning, match="could not be found"):
        table = pp.fit(model, pp.datasets.pbc(), calibration="model").summary()[["estimate", "se"]]
    assert np.allclose(table.loc["zeta"], 1.644854 * table.loc["outcome.sigma"], rtol=2e-3)
