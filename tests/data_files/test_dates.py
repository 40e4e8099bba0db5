import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import prescco_ppl as pp

DAYS = np.array([0, 30, 366, 4000])
START = pd.Series(pd.to_datetime(["1999-12-31", "2001-02-03", "2004-02-01", "1980-07-14"]))
DATES = pd.DataFrame({"a": START, "b": START + pd.to_timedelta(DAYS, "D")})
TEXT = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"]
TEXT += [
    "%A, %B %d, %Y",
    "%a %d %b %Y",
    "%c",
    "%d%b%Y:%H:%M:%S",
    "%d %B %Y at %I:%M %p",
    "%Y-%m-%d %H:%M:%S CET",
    "%Y%b%d",
    "%Y %b %d",
    "%Y%m%dT%H%M%S",
    "%Y. %m. %d.",
    "%Y年%m月%d日",
]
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


@pytest.mark.parametrize("text", ["31/02/20", "02/13/2020"])
def test_the_order_is_never_changed_to_make_a_date_possible(text):
    with pytest.raises(pp.DataError, match=f"'{text}'.*not a date"):
        pp.duration({"a": ["2000-01-01"], "b": [text]}, "a", "b", dayfirst=True)


def dated(years, form="%d/%m/%y"):
    return pd.Series([datetime.date(year, 3, 15).strftime(form) for year in years])


@pytest.mark.filterwarnings("error")
def test_two_digit_years_are_in_the_past():
    assert pp.duration({"a": "31/12/99", "b": "01/01/00"}, "a", "b", "days")[0] == 1
    born = np.arange(1955, 2005)
    ages = pp.duration({"born": dated(born), "seen": "15/03/19"}, "born", "seen", "days")
    assert ages.tolist() == [(datetime.date(2019, 3, 15) - datetime.date(year, 3, 15)).days for year in born]


def test_a_century_that_is_in_doubt_is_refused():
    year = datetime.date.today().year
    data = {"born": dated(range(year - 106, year - 70)), "seen": f"{year}-01-01"}
    with pytest.raises(pp.DataError, match=r"'born' has two-digit years.*in full"):
        pp.duration(data, "born", "seen")
    with pytest.raises(pp.DataError, match=r"'seen' is before.*two-digit years in full"):
        pp.duration({"born": dated([1905, 1910]), "seen": "1990-01-01"}, "born", "seen")
    with pytest.raises(pp.DataError, match=r"'seen' has two-digit years"):
        pp.from_visits({"id": 1, "seen": dated([year - 2, year - 1, year + 2])}, "id", "seen")


@pytest.mark.parametrize(
    ("end", "message"),
    [
        ("02/13/2021", "day comes first.*but the month"),
        ("30/02/2021", "is not a date"),
        ("9999-09-09", "is not a date"),
        ("2021-03", "is not a date"),
        ("31/02/2021 10:15", "is not a date"),
        ("2021-03-01 25:00", "is not a date"),
        ("<2021-03-01", "is not a date"),
        ("today", "is not a date"),
        (44000, "is not a date"),
        ("2019-01-01", "is before.*row 0"),
    ],
)
def test_bad_dates(end, message):
    with pytest.raises(pp.DataError, match=message):
        pp.duration({"a": ["13/02/2020"], "b": [end]}, "a", "b")


def test_a_date_used_as_a_number_names_the_way():
    with pytest.raises(pp.DataError, match=r"pp\.duration.*--duration"):
        pp.fit(pp.Model("y", "a", "d"), DATES.assign(y=DAYS, d=1))


SEEN = pd.Series(pd.Timestamp("2012-01-01") + pd.to_timedelta(np.arange(60) * 17, "D"))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_dates_that_a_spreadsheet_half_converted_are_refused(form):
    cells = [datetime.datetime(d.year, d.day, d.month) if d.day <= 12 else d.strftime(form) for d in SEEN]
    with pytest.raises(pp.DataError, match=r"'a' mixes text.*swaps days and months"):
        pp.duration({"a": cells, "b": ["2020-01-31"] * 60}, "a", "b")


def test_text_among_real_dates_is_read(recwarn):
    cells = [date if k % 3 else date.strftime("%d/%m/%Y") for k, date in enumerate(SEEN)]
    days = pp.duration({"a": cells, "b": SEEN + pd.Timedelta(days=9)}, "a", "b", "days")
    assert (days == 9).all()
    assert not recwarn


@pytest.mark.parametrize(
    ("column", "date"),
    [("a", "1900-01-01"), ("a", "1970-01-01"), ("a", "1960-01-01"), ("a", "1913-05-06"), ("b", "2099-12-31")],
)
def test_a_placeholder_is_refused_unless_its_column_is_accepted(column, date):
    data = pd.DataFrame({"a": SEEN, "b": SEEN + pd.Timedelta(days=400)})
    data.loc[[4, 9], column] = pd.Timestamp(date)
    with pytest.raises(pp.DataError, match=f"'{column}' has '{date}' in rows 4"):
        pp.duration(data, "a", "b", accept=["b" if column == "a" else "a"])
    days = pp.duration(data, "a", "b", "days", accept=[column])
    assert days.tolist() == (data.b - data.a).dt.days.tolist()


def test_only_the_two_columns_can_be_accepted():
    with pytest.raises(pp.ModelError, match="'c'"):
        pp.duration(DATES, "a", "b", accept=["c"])


def test_a_birthday_on_a_customary_mark_is_left_alone(recwarn):
    born = pd.Series(pd.Timestamp("1950-01-01") + pd.to_timedelta(np.arange(60) * 180, "D"))
    born[7] = pd.Timestamp("1960-01-01")
    assert pp.duration({"a": born, "b": SEEN}, "a", "b").notna().all()
    assert not recwarn
