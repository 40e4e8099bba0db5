"""What the property tests of the readers share."""

import datetime
import time
import tracemalloc
import warnings
from contextlib import contextmanager, suppress

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

import prescco_ppl as pp

PROPERTY = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))

# Places in a file, and the bytes to put there.
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=4)), min_size=1, max_size=4)


def damaged(content, edits):
    for place, length, replacement in edits:
        start = int(place * len(content))
        content = content[:start] + replacement + content[start + length :]
    return content


@contextmanager
def a_result_or_our_error():
    """The caps are hundreds of times what these small inputs need, so they catch only a runaway."""
    start = time.process_time()
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore"), suppress(pp.DataError, pp.ModelError):
            yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**28
    assert time.process_time() - start < 120


CELLS = st.one_of(
    st.integers(-2, 3),
    st.floats(),
    st.integers(),
    st.booleans(),
    st.none(),
    st.sampled_from(["", "1", "1,5", "<5", "yes", "NA", "inf", "2020-01-01", datetime.date(2020, 1, 1)]),
    st.text(max_size=3),
)


def with_cells(data, cells):
    data = data.astype(object)
    for row, column, value in cells:
        data.iloc[row, column] = value
    return data


CHANGES = st.lists(st.tuples(st.integers(0, 11), st.integers(0, 3), CELLS), min_size=1, max_size=3)
