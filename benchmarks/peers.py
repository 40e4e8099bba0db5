"""The methods that `pp.auto` is measured against. None of them has a model of the time to the event.

Each takes the training rows, the new rows without `y`, and the level. It returns a lower and an upper bound
for each new row. The follow-up time and the status are covariates like any other.
"""

import numpy as np
import pandas as pd
from mapie.regression import ConformalizedQuantileRegressor
from scipy.special import ndtr, ndtri
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor, Ridge, RidgeCV
from sklearn.model_selection import KFold
from sklearn.preprocessing import SplineTransformer

CALIBRATING_SHARE = 0.3
FEWEST_MARKED_GAPS = 5
MOST_LINEAR_VALUES = 12
RIDGE_WEIGHTS = np.logspace(-1, 3.5, 20)


def tails(level):
    return [(1 - level) / 2, (1 + level) / 2]


def matrices(train, new):
    """The covariates of the training rows and of the new rows, as two arrays without gaps.

    A number's gaps take the training median, and an indicator if there are several. A category has an
    indicator for each level but the first, and its gaps are a level.
    """
    size, columns = len(train), []
    for _, column in pd.concat([train[new.columns], new]).items():
        if pd.api.types.is_numeric_dtype(column):
            columns.append(column.fillna(column.iloc[:size].median()))
            if column.iloc[:size].isna().sum() >= FEWEST_MARKED_GAPS:
                columns.append(column.isna())
        else:
            labels = column.fillna("missing")
            columns.extend(labels == label for label in sorted(set(labels))[1:])
    return np.split(np.column_stack(columns).astype(float), [size])


def marginal(train, new, level):
    """The outcome's own centiles, which are the same for everyone."""
    return np.tile(np.quantile(train["y"], tails(level)), (len(new), 1))


def conformalised(estimator, train, new, level):
    """MAPIE's conformalised quantile regression, given also the product of the time and the status."""
    x, x_new = matrices(*(rows.assign(product=rows["time"] * rows["event"]) for rows in (train, new)))
    y = train["y"].to_numpy()
    held = np.random.default_rng(0).permutation(len(y)) < CALIBRATING_SHARE * len(y)
    cqr = ConformalizedQuantileRegressor(estimator, confidence_level=level)
    cqr.fit(x[~held], y[~held]).conformalize(x[held], y[held])
    return cqr.predict_interval(x_new)[1][:, :, 0]


def linear(train, new, level):
    return conformalised(QuantileRegressor(alpha=0, solver="highs"), train, new, level)


def boosted(train, new, level):
    trees = GradientBoostingRegressor(loss="quantile", max_depth=2, random_state=0)
    return conformalised(trees, train, new, level)


def basis(values, size):
    """A covariate's columns in the additive model, learnt from its first `size` values.

    A covariate with few values is one scaled column. Any other is a line and a cubic spline in its mid-rank.
    """
    known = np.sort(values[:size])
    if len(np.unique(known)) <= MOST_LINEAR_VALUES:
        return (values - known.mean()) / (2 * (known.std(ddof=1) + 1e-9))
    share = (known.searchsorted(values, "left") + known.searchsorted(values, "right")) / (2 * size)
    spline = SplineTransformer(knots=np.linspace(0, 1, 4)[:, None])
    return np.column_stack([3 * share, spline.fit_transform(share[:, None])])


def shrunk(design, target):
    """Ridge predictions for every row of `design`, whose first rows have a `target`.

    Those rows are predicted in ten folds, each from the other nine. Leave-one-out error sets the weight.
    """
    known = design[: len(target)]
    whole = RidgeCV(RIDGE_WEIGHTS).fit(known, target)
    predicted = whole.predict(design)
    for kept, held in KFold(10, shuffle=True, random_state=0).split(known):
        predicted[held] = Ridge(whole.alpha_).fit(known[kept], target[kept]).predict(known[held])
    return predicted


def additive(train, new, level):
    """An additive model for the centre of the outcome's normal scores, and another for their spread.

    The cut-offs are quantiles of the held-out standardised errors. The outcome's own centiles carry the
    bounds back to its scale.
    """
    size = len(train)
    design = np.column_stack([basis(column, size) for column in np.vstack(matrices(train, new)).T])
    scores = ndtri(train["y"].rank().to_numpy() / (size + 1))
    centre = shrunk(design, scores)
    errors = scores - centre[:size]
    # The offset keeps small errors from dominating the logarithm. It flattens the fit, which 1.3 undoes.
    spread = np.exp(1.3 * shrunk(design, np.log(np.abs(errors) + 0.3 * np.abs(errors).mean())))
    cutoffs = np.quantile(errors / spread[:size], tails(level))
    return np.quantile(train["y"], ndtr(centre[size:, None] + np.outer(spread[size:], cutoffs)))


PEERS = {"marginal": marginal, "linear": linear, "boosted": boosted, "additive": additive}
