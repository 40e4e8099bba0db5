import numpy as np
import pytest

from prescco_ppl._display.calculator.axes import Axis, TooRough
from prescco_ppl._display.calculator.trains import compress


def tabulated(function, axes, size=1):
    return compress(function, size, axes, 1e-5, np.empty((0, len(axes))), np.random.default_rng(0))


def line(column, low, high):
    return Axis(column, np.linspace(low, high, 5), True)


def test_a_function_of_nine_columns_is_held_in_a_small_table():
    rng = np.random.default_rng(1)
    effects = rng.normal(size=200)

    def function(k, p):
        return np.sin(p[:, :7].sum(1) + k) * np.log(p[:, 7]) + effects[p[:, 8].astype(int)] / (1 + p[:, 0])

    axes = [*(line(j, 0, 1) for j in range(7)), line(7, 0.01, 30), Axis(8, np.arange(200.0), False)]
    train = tabulated(function, axes, 3)
    points = np.column_stack([rng.random((2000, 7)), np.geomspace(0.01, 30, 2000), np.arange(2000) % 200])
    expected = np.column_stack([function(k, points) for k in range(3)])
    np.testing.assert_allclose(train(points), expected, atol=2e-4)
    assert sum(core.size for core in train.cores) < 10_000


@pytest.mark.parametrize("side", [np.greater, np.greater_equal])
@pytest.mark.parametrize("cut", [60, 47.5, 0.35])
def test_a_jump_at_a_round_number_keeps_its_side(side, cut):
    def function(_, p):
        return side(p[:, 0], cut) + np.maximum(p[:, 0] - 70, 0) / 10

    points = np.array([[cut - 0.001], [cut], [cut + 0.001], [69.99], [70.01]])
    np.testing.assert_allclose(
        tabulated(function, [line(0, 0.1, 84.3)])(points)[:, 0], function(0, points), atol=1e-4
    )


def test_noise_is_refused():
    with pytest.raises(TooRough):
        tabulated(lambda _, p: np.sin(1e6 * p[:, 0]), [line(0, 0, 1)])
