"""Ways to see what `pp.fit` makes of a table like the PBC study, without paying for a fit."""

import pytest

import prescco_ppl as pp


def model(**fields):
    columns = {"outcome": "albumin", "time": "years", "event": "died", "covariates": ["age", "sex"]}
    return pp.Model(**columns | fields)


def assert_passes(data, missing="raise", **fields):
    """`by` is looked up once the table has passed its checks, and before anything is fitted."""
    with pytest.raises(pp.ModelError, match="by must be"):
        pp.fit(model(**fields), data, missing=missing, by="no such column")


def refusal(column, data, missing="raise", **fields):
    """The message that refuses a table, which must pass once the column is accepted."""
    with pytest.raises(pp.DataError, match=rf"accept=\['{column}'\]") as caught:
        pp.fit(model(**fields), data, missing=missing)
    assert_passes(data, missing, accept=[column], **fields)
    return str(caught.value)
