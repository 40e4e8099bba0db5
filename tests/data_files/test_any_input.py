"""Whatever a reader is given, it gives a result or one of the package's own errors."""

import datetime
import gzip
from contextlib import suppress

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import prescco_ppl as pp
from tests.capped import CHANGES, EDITS, PROPERTY, a_result_or_our_error, damaged, with_cells

STUDY = pp.datasets.pbc()[["albumin", "years", "died", "sex"]][:12]
WRITERS = {
    "csv": lambda path: STUDY.to_csv(path, index=False),
    "csv.gz": lambda path: path.write_bytes(gzip.compress(STUDY.to_csv().encode(), mtime=0)),
    "xlsx": lambda path: STUDY.to_excel(path, index=False),
    "parquet": STUDY.to_parquet,
    "dta": lambda path: STUDY.to_stata(path, time_stamp=datetime.datetime(2020, 1, 1)),
    "sav": lambda path: pyreadstat.write_sav(STUDY, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(STUDY, str(path)),
    "rds": lambda path: rdata.write_rds(path, STUDY.astype({"sex": "category"}), compression=None),
}
PIECES = ["2020", "99", "0", "1", "02", "13", "31", "Mar", "Tue", "T", "th", "PM", "Z", "+01:00", *"-/.:, "]
DATES = st.one_of(
    st.lists(st.sampled_from(PIECES), max_size=9).map("".join),
    st.builds("{}/{}/{} {}:{}".format, *(st.integers(0, top) for top in (32, 13, 10_000, 25, 61))),
    st.text(max_size=12),
    st.datetimes(),
    st.dates(),
    st.integers(),
    st.floats(),
    st.none(),
)


@pytest.mark.parametrize("ending", WRITERS)
def test_a_damaged_file(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"study.{ending}")
    content = path.read_bytes()
    assert len(pp.read_table(path)) == len(STUDY)

    @settings(PROPERTY, max_examples=40)
    @given(EDITS)
    def check(edits):
        path.write_bytes(damaged(content, edits))
        with a_result_or_our_error():
            assert pp.read_table(path).columns.is_unique

    check()


@settings(PROPERTY, max_examples=300)
@given(st.lists(DATES, min_size=1, max_size=3), st.sampled_from([None, True, False]))
def test_any_dates(cells, dayfirst):
    data = pd.DataFrame({"a": "1850-01-01", "b": pd.Series(cells, dtype=object)})
    with suppress(pp.DataError):
        assert (pp.duration(data, "a", "b", dayfirst=dayfirst).dropna() >= 0).all()


@PROPERTY
@given(st.dates(datetime.date(1905, 1, 1), datetime.date(2090, 1, 1)), st.sampled_from("/-."), st.booleans())
def test_a_date_in_a_stated_order_is_read_exactly(date, mark, dayfirst):
    first, second = (date.day, date.month) if dayfirst else (date.month, date.day)
    data = {"a": [date], "b": [f"{first}{mark}{second}{mark}{date.year}"]}
    assert pp.duration(data, "a", "b", dayfirst=dayfirst).tolist() == [0]


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@PROPERTY
@given(CHANGES)
def test_any_cells_of_a_long_export(cells):
    number = np.arange(12)
    export = pd.DataFrame({"id": number // 3, "year": number % 3, "ill": 1 * (number % 6 == 5), "y": number})
    with suppress(pp.DataError):
        visits = pp.from_visits(with_cells(export, cells), patient="id", time="year", event="ill")
        times = visits[["since_entry", "follow_up"]].dropna().to_numpy(float)
        assert np.isfinite(times).all()
        assert (times >= 0).all()
