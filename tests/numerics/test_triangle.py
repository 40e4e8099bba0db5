import jax.numpy as jnp
import numpy as np
import pytest

from prescco_ppl._numerics.triangle import Triangle


@pytest.mark.parametrize("side", [2, 24])
def test_packed_sums_are_those_of_the_upper_triangle(side):
    table, pairs = np.random.default_rng(0).integers(100, size=(side, side)), Triangle(side)
    packed = jnp.asarray(table[pairs.of_rows(jnp.arange(side)), pairs.column])
    assert pairs.row_sums(packed).tolist() == np.triu(table).sum(1).tolist()
    assert pairs.column_sums(packed).tolist() == np.triu(table).sum(0).tolist()
