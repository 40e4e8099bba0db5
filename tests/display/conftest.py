import functools
import shutil
import warnings

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp

from . import marionette

QUICK = {"score": "rank", "beta": "likelihood", "calibration": "empirical"}


@pytest.fixture(scope="session")
def browser():
    if (program := shutil.which("chromium")) is None:
        pytest.skip("The pages are tested in Chromium, and there is no `chromium` on PATH.")
    api = pytest.importorskip("playwright.sync_api", reason="The pages are tested through playwright.")
    return api, program


@pytest.fixture(scope="module")
def chromium(browser):
    """Playwright runs an event loop, which must not outlive the module and meet a notebook's."""
    api, program = browser
    with api.sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=program)
        yield running
        running.close()


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    if (program := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        pytest.skip("The main pages are tested in Firefox too, and there is no `firefox-esr` on PATH.")
    with marionette.running(program, tmp_path_factory.mktemp("firefox")) as running:
        yield running


@pytest.fixture
def visit(chromium):
    """Opens a file, offline. Any request, dialog, script error or breach of its policy fails the test."""
    context, trouble = chromium.new_context(offline=True), []

    def open_page(path, width=1200, unfolded=False, height=800):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": height})
        page.on(
            "request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or trouble.append(r.url)
        )
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda happening: trouble.append(happening))
        page.goto(path.as_uri())
        if unfolded:
            page.evaluate("document.querySelectorAll('details').forEach((part) => part.open = true)")
        return page

    yield open_page
    context.close()
    assert not trouble


@pytest.fixture(scope="session")
def clipped():
    """The elements of a page that reach past the screen, or hide some of their content."""
    script = """() => [...document.body.querySelectorAll('*:not(svg *, input, select, option)')]
        .filter((e) => e.getBoundingClientRect().right > innerWidth + 1
            || (e.clientWidth && e.scrollWidth > e.clientWidth + 1))
        .map((e) => e.outerHTML.slice(0, 80))"""
    return lambda page: page.evaluate(script)


@pytest.fixture(scope="session")
def pbc_report(pbc_fit, tmp_path_factory):
    path, title = tmp_path_factory.mktemp("report") / "report.html", "<img src=x>" + "PBC" * 20
    pp.report(pbc_fit, path, title=title, about="A trial.\n\n<b>Mayo</b>", atypical=True)
    return path


@pytest.fixture(scope="session")
def visits():
    """A test marked out of 30, with a ceiling, taken twice by most patients of a weighted sample."""
    data = pp.datasets.pbc()
    data = pd.concat(
        [data, data[:300].assign(years=data["years"] / 2, albumin=data["albumin"] - 0.2)], ignore_index=True
    )
    return data.assign(mark=(6 * data["albumin"] + 7).round().clip(0, 30), weight=1 + data["id"] % 3)


@pytest.fixture(scope="session")
def marks_fit(visits):
    design = {"outcome_limits": (0, 30), "outcome_step": 1, "cluster": "id", "weights": "weight"}
    design["accept"] = ["years"]  # these made-up visits have no times of their own
    return pp.fit(
        pp.Model("mark", "years", "died", covariates=["sex"], horizon=10, **design), visits, **QUICK
    )


@pytest.fixture(scope="session")
def counts_fit():
    data = pp.datasets.pbc()
    data["falls"] = np.random.default_rng(0).poisson(np.exp(data["albumin"] - 2.5))
    model = pp.Model("falls", "years", "died", covariates=["sex"], outcome_model="poisson", horizon=10)
    return pp.fit(model, data, **QUICK), data


def skewed(x, z):
    """With a logarithm, a step at a round age, a number used as an index, and a spread that grows."""
    b = numpyro.sample("b", dist.Normal(0, 10).expand([10]).to_event(1))
    site = numpyro.sample("site", dist.Normal(0, 1).expand([8]).to_event(1))
    age = (z["age"] - 50) / 10
    mean = site[z["site"].astype(int)] + b[0] * x + b[1] * jnp.log(z["bili"]) + b[2] * (z["age"] >= 60)
    mean += b[3] * x * age + b[4] * z["dose"] / 1000 + b[5] * z["sex"] + b[6] * z["arm"]
    numpyro.sample("y", dist.LogNormal(mean, jnp.exp(b[7] + b[8] * age + b[9] * x / 10)))


@pytest.fixture(scope="session")
def wide_fit():
    """Three continuous covariates and three categories, under a hand-written model."""
    data, rng = pp.datasets.pbc(), np.random.default_rng(0)
    n = len(data)
    data = data.assign(dose=rng.uniform(0, 2000, n), arm=rng.integers(3, size=n), site=rng.choice(8, n))
    mean = 0.1 * data["years"] + 0.5 * np.log(data["bili"]) + 0.4 * (data["age"] >= 60) + data["dose"] / 3000
    data["marker"] = rng.lognormal(mean, np.exp(-0.7 + (data["age"] - 50) / 50))
    times = pp.families.weibull("age + log(bili)")
    covariates = ["age", "bili", "dose", "sex", "arm", "site"]
    model = pp.Model("marker", "years", "died", None, covariates, skewed, times, times, horizon=10)
    return pp.fit(model, data, **QUICK), data


@pytest.fixture(scope="session")
def gappy():
    """A skewed outcome that is curved in age, with gaps in a number and a category, and two recodings."""
    data, rng = pp.datasets.pbc(), np.random.default_rng(0)
    n = len(data)
    data = data.assign(dose=rng.uniform(0, 10, n), arm=rng.choice(["a", "b", "c"], n))
    lost = rng.random(n) < 0.3
    spread = np.where((data["died"] == 0) & (data["years"] < 10), 0.8, 0.3)
    mean = np.sin(data["age"] / 8) + 0.05 * data["dose"] + 0.5 * lost + 0.3 * (data["arm"] == "b")
    y = np.exp(mean + spread * rng.normal(size=n))
    return data.assign(
        marker=y,
        piled=np.where((y > 1.5) & (y < 2.5), 2.0, np.maximum(y, 0.6)),
        grade=np.array([0, 0.5, 1, 2, 5])[np.searchsorted([0.6, 1.2, 2.5, 5], y)],
        mark=np.minimum((2 * y).round() / 2, 6),
        dose=data["dose"].mask(lost),
        arm=data["arm"].mask(rng.random(n) < 0.2),
    )


@pytest.fixture(scope="session")
def smooth_fit(gappy):
    """Fits the smooth model to one of those outcomes, once."""

    @functools.cache
    def fit(outcome):
        recording = {
            "piled": {"accept": ["piled"]},
            "grade": {"outcome_values": [0, 0.5, 1, 2, 5]},
            "mark": {"outcome_limits": (0, 6), "outcome_step": 0.5},
        }
        family, times = (
            pp.families.normal_scores("s(years) + s(age) + s(dose) + s(arm)"),
            pp.families.weibull("1"),
        )
        columns = outcome, "years", "died", None, ["age", "dose", "arm"]
        model = pp.Model(
            *columns, family, times, times, 10, optional=["dose", "arm"], **recording.get(outcome, {})
        )
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            return pp.fit(model, gappy, each_status=True, **QUICK)

    return fit
