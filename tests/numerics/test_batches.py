"""Compiled kernels give SciPy's numbers, whatever the user has set in JAX."""

import os
from contextlib import ExitStack

import jax
import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special

from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._numerics.batches import call, in_blocks, sweep

# Names, the module to compare with, and the range of the argument.
FUNCTIONS = [
    ("sin cos tan arctan sinh cosh tanh arcsinh exp exp2 expm1 cbrt square sinc", np, (-20, 20)),
    ("abs sign floor ceil trunc rint reciprocal", np, (-20, 20)),
    ("arcsin arccos arctanh", np, (-0.999, 0.999)),
    ("log log2 log10 log1p sqrt", np, (1e-6, 50)),
    ("arccosh", np, (1.001, 50)),
    ("erf erfc expit ndtr log_ndtr i0 i0e i1 i1e", special, (-8, 8)),
    ("erfinv logit ndtri entr", special, (1e-3, 0.999)),
    ("gamma gammaln digamma", special, (1e-3, 30)),
]
PAIRS = [("arctan2 hypot power logaddexp mod maximum", np), ("xlogy xlog1py gammainc gammaincc", special)]


def ours(name, module):
    return getattr(jnp if module is np else jsp, name)


@pytest.mark.parametrize("size", [3, 1024])
def test_elementary_functions(size):
    rng = np.random.default_rng(size)
    cases = [(name, module, [ends]) for names, module, ends in FUNCTIONS for name in names.split()]
    cases += [(name, module, [(0.1, 9)] * 2) for names, module in PAIRS for name in names.split()]
    rows = []
    for _, _, ranges in cases:
        rows.append(np.column_stack([rng.uniform(*ends, 1500) for ends in ranges]))
        rows[-1][:4] = np.clip([[1.0], [-1.0], [0.5], [1e-9]], *ranges[0])

    def kernel(_, *rows):
        return [ours(name, module)(*row.T) for (name, module, _), row in zip(cases, rows, strict=True)]

    for (name, module, _), row, got in zip(cases, rows, sweep(kernel, None, [], rows, size), strict=True):
        np.testing.assert_allclose(got, getattr(module, name)(*row.T), rtol=1e-9, atol=1e-14, err_msg=name)


def test_sums_and_products_of_matrices():
    a, b = np.random.default_rng(0).normal(size=(2, 16, 33, 33))
    product, total = call(lambda _, a, b: (a @ b, jnp.cumsum(a, 1).sum(2)), None, a, b)
    np.testing.assert_allclose(product, a @ b, atol=1e-12)
    np.testing.assert_allclose(total, a.cumsum(1).sum(2), atol=1e-12)


def test_the_users_settings_change_nothing_and_are_kept():
    def model(x, z):
        slopes = numpyro.sample("slopes", dist.Normal(0.25).expand([2]).to_event())
        numpyro.sample("y", dist.LogNormal((x[:, None] * slopes).sum(1) + z["group"], 1.0))

    with ExitStack() as stack:
        for setting in (
            jax.numpy_rank_promotion("raise"),
            jax.numpy_dtype_promotion("strict"),
            jax.default_matmul_precision("bfloat16"),
            jax.transfer_guard("disallow"),
            *(
                switch(True)
                for switch in (jax.debug_nans, jax.debug_infs, jax.disable_jit, jax.check_tracer_leaks)
            ),
        ):
            stack.enter_context(setting)
        law, z = trace_model(model, "outcome", (("group", True),)), np.ones((3000, 1))
        assert law.quantile(0.5, z, 2.0) == pytest.approx(np.exp(2), rel=1e-14)
        assert (law.log_density(-1.0, z, 2.0) == -np.inf).all()
        assert jax.config.jax_numpy_rank_promotion == "raise"


def test_a_forked_child_is_told_to_spawn(monkeypatch):
    call(lambda _: (jnp.ones(1),), None)
    child = os.getpid() + 1
    monkeypatch.setattr(os, "getpid", lambda: child)
    with pytest.raises(RuntimeError, match="spawn"):
        call(lambda _: (jnp.ones(1),), None)
    with pytest.raises(RuntimeError, match="spawn"):
        trace_model(lambda z: numpyro.sample("t", dist.Exponential()), "time", ())


def doubled(_, values):
    return (2 * values,)


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("count", [0, 7, 8, 100])
def test_blocks_are_joined_in_order_though_each_sweeps_a_kernel(count, threads, monkeypatch):
    monkeypatch.setenv("PRESCCO_THREADS", threads)
    values = np.arange(3.0 * count).reshape(count, 3)

    def of(block):
        return sweep(doubled, None, [], [values[block]], 2)[0], values[block, 0] > 9

    twice, large = in_blocks(of, count, 7)
    assert twice.tolist() == (2 * values).tolist()
    assert large.tolist() == (values[:, 0] > 9).tolist()


def test_a_block_in_another_thread_keeps_the_callers_handling_of_errors(monkeypatch):
    monkeypatch.setenv("PRESCCO_THREADS", "2")
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        in_blocks(lambda block: [1 / np.array([1.0, 0.0, 1.0])[block]], 3, 1)
