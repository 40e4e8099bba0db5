import numpy as np
import pandas as pd
import polars as pl
import pytest

import prescco_ppl as pp
from prescco_ppl._data.frames import select

DAYS = np.array([0, 30, 366, 4000])
START = pd.Series(pd.to_datetime(["1999-12-31", "2001-02-03", "2004-02-01", "1980-07-14"]))
DATES = pd.DataFrame({"a": START, "b": START + pd.to_timedelta(DAYS, "D")})
TEXT = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"]
FORMS = {
    "datetime": DATES,
    "date": DATES.map(lambda moment: moment.date()),
    "zoned": DATES.map(lambda moment: moment.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "mixed": DATES.assign(a=DATES.a.astype(str)),
    "polars": pl.DataFrame({name: [moment.date() for moment in DATES[name]] for name in DATES}),
    "whole numbers": DATES.map(lambda moment: int(f"{moment:%Y%m%d}")),
    **{form: DATES.map(lambda moment, form=form: moment.strftime(form)) for form in TEXT},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_date(form):
    np.testing.assert_array_equal(pp.duration(FORMS[form], "a", "b", "days"), DAYS)


def test_units_gaps_clocks_and_the_index():
    data = pd.DataFrame({"a": ["2020-01-01", "NA", None], "b": "2020-01-15 6:00 PM"}, index=list("xyz"))
    for unit, days in {"years": 365.25, "months": 30.4375, "weeks": 7}.items():
        expected = pd.Series([14.75 / days, np.nan, np.nan], data.index, name=unit)
        pd.testing.assert_series_equal(pp.duration(data, "a", "b", unit), expected)


def test_doubtful_day_and_month():
    data = {"a": ["01/02/2020"], "b": ["03/04/2020"]}
    with pytest.raises(pp.DataError, match=r"'01/02/2020' in column 'a', row 0.*dayfirst.*--monthfirst"):
        pp.duration(data, "a", "b")
    data["b"] = ["03/02/2020"]
    assert [pp.duration(data, "a", "b", "days", first)[0] for first in (True, False)] == [2, 60]


def test_short_years_warn():
    with pytest.warns(pp.PresccoWarning, match="1969 to 2068"):
        assert pp.duration({"a": "31/12/99", "b": "01/01/00"}, "a", "b", "days")[0] == 1


@pytest.mark.parametrize(
    ("end", "message"),
    [
        ("02/13/2021", "day comes first.*but the month"),
        ("30/02/2021", "is not a date"),
        ("9999-09-09", "is not a date"),
        ("2021-03", "is not a date"),
        (44000, "is not a date"),
        ("2019-01-01", "is before.*row 0"),
    ],
)
def test_bad_dates(end, message):
    with pytest.raises(pp.DataError, match=message):
        pp.duration({"a": ["13/02/2020"], "b": [end]}, "a", "b")


def test_a_date_used_as_a_number_names_the_way():
    with pytest.raises(pp.DataError, match=r"pp\.duration.*--duration"):
        select(DATES, ["a"])
