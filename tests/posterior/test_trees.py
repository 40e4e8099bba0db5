import numpy as np
import pytest
import xarray as xr

import prescco_ppl as pp
from prescco_ppl._posterior.trees import draws_tree
from tests.posterior.frames import named_frame

NAMES = [
    "outcome.coef[Intercept]",
    "outcome.coef[sex[T.m]]",
    "outcome.coef[I(dose / âge)]",
    "outcome.sigma",
    "time.b[0]",
    "time.b[1]",
    "time.m[0, 0]",
    "time.m[0, 1]",
    "zeta[01]",
    "zeta[1]",
]
DRAWS = np.random.default_rng(0).normal(np.arange(len(NAMES)), size=(2, 200, len(NAMES)))


def tree_of(names, draws=DRAWS[:1], kind="bootstrap", seed=0):
    return draws_tree(names, draws, kind, {}, {"seed": seed})


def test_names_become_labelled_variables_and_back():
    posterior = tree_of(NAMES)["posterior"].dataset
    assert np.array_equal(posterior["outcome.coef"].sel({"outcome.coef_dim": "sex[T.m]"})[0], DRAWS[0, :, 1])
    assert np.array_equal(posterior["time.b"].sel({"time.b_dim": 1})[0], DRAWS[0, :, 5])
    assert posterior["outcome.sigma"].dims == ("chain", "draw")
    frame = named_frame(posterior)
    assert list(frame) == NAMES
    assert np.array_equal(frame, DRAWS[0])


@pytest.mark.parametrize("names", [["a", "a"], ["a", "a[0]"], ["a[0]", "a"], ["a/b", "a.b"]])
def test_no_parameter_overwrites_another(names):
    with pytest.raises(pp.ModelError, match="both called"):
        tree_of(names, DRAWS[..., :2])


@pytest.mark.arviz
def test_a_tree_survives_netcdf(tmp_path):
    tree = tree_of([*NAMES[:-1], "scope/site"], kind="laplace", seed=2**70)
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    loaded = xr.load_datatree(tmp_path / "tree.nc", engine="h5netcdf")
    xr.testing.assert_identical(loaded, tree)
    assert int(loaded.attrs["seed"]) == 2**70
    assert loaded["posterior"].attrs["description"].startswith("Approximate")


@pytest.mark.arviz
@pytest.mark.parametrize("kind", ["bootstrap", "multiplier", "laplace", "nuts"])
def test_arviz_keeps_the_names_and_gives_r_hat_only_for_chains(kind):
    from arviz_stats import summary

    draws = DRAWS if kind == "nuts" else DRAWS[:1]
    table = summary(tree_of(NAMES, draws, kind), round_to="none")
    assert list(table.index) == NAMES
    assert np.allclose(table["mean"], draws.reshape(-1, len(NAMES)).mean(0))
    assert (table["r_hat"].notna() == (kind == "nuts")).all()
