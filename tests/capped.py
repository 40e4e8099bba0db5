"""What the property tests of the readers share."""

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
