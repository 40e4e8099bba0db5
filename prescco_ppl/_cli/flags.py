"""The groups of flags that several commands share."""

import math
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

AddFlag: TypeAlias = Callable[..., Action]

ROLES = ("outcome", "time", "censoring")
METHODS = ("prescco", "split", "full", "jackknife+")
MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that the user set, so that the defaults stay the library's."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _number(
    wanted: str, low: float = -math.inf, high: float = math.inf, **words: Any
) -> Callable[[str], Any]:
    """The type of a flag that takes a number between these limits, or one of some words."""

    def number(text: str) -> Any:
        if text.lower() in words:
            return words[text.lower()]
        with suppress(ValueError):
            if low < float(text) < high:
                return float(text)
        raise ArgumentTypeError(f"give {wanted}, not {text!r}")

    return number


finite = _number("numbers with spaces between them and a decimal point")
positive = _number("a number above 0", 0)
level = _number("a number between 0 and 1, such as 0.9", 0, 1)


def span(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"give two numbers, as in age=20:90, not {text!r}") from None
    return low, high


def _for_column(check: Callable[[str], object] = str) -> dict[str, Any]:
    """The settings of a flag that takes COLUMN=VALUE, with a check of the value."""

    def pair(text: str) -> str:
        if "=" not in text:
            raise ArgumentTypeError(f"give a column, an equals sign and a value, not {text!r}")
        check(text.rpartition("=")[2])
        return text

    return MANY | {"type": pair}


def at_least(least: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"give a whole number, at least {least}, not {text!r}")
        return int(text)

    return count


def _whole_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() and str(int(text)) == text else text


def coding(text: str) -> tuple[int | str, ...] | int | str:
    return tuple(map(_whole_or_text, text.split(","))) if "," in text else _whole_or_text(text)


def add_event_value(add: AddFlag) -> None:
    add(
        "--event-value",
        **MANY,
        type=_whole_or_text,
        metavar="VALUE",
        help="the values that mean it happened; not needed for 0/1, true/false or yes/no",
    )


def add_columns(parser: ArgumentParser, battery: bool = False) -> None:
    add = parser.add_argument_group("columns").add_argument
    if battery:
        add("--outcome", nargs="+", dest="outcomes", metavar="COLUMN", help="the outcome, or a battery's")
        add("--worse", **MANY, metavar="COLUMN=WAY", help="in a battery, whether low or high is worse")
    else:
        add("--outcome", metavar="COLUMN", help="the outcome to predict")
    add("--time", metavar="COLUMN", help="the time to the event or to censoring")
    add("--event", metavar="COLUMN", help="whether the event happened")
    add_event_value(add)
    add("--covariates", **MANY, metavar="COLUMN", help="the covariates, other than the time")
    add("--optional", **MANY, metavar="COLUMN", help="those of the covariates that may be blank")
    add("--cluster", metavar="COLUMN", help="the patient, if a patient has several rows")
    add("--visit", metavar="COLUMN", help="each visit's time since the patient's entry into the study")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--entry", metavar="COLUMN", help="when each patient came under observation, on the scale of --time")
    add(
        "--outcome-limits",
        nargs=2,
        type=_number("a number, or none for an open end", none=None),
        metavar=("LOW", "HIGH"),
        help="the recorded outcome's floor and ceiling; none for an open end",
    )
    add("--outcome-step", type=positive, metavar="STEP", help="the unit to which the outcome is rounded")
    add("--outcome-values", **MANY, type=finite, metavar="VALUE", help="every value of an uneven scale")


def add_models(parser: ArgumentParser, several: bool = False) -> None:
    add = parser.add_argument_group(
        "models",
        'A MODEL is a family (lognormal), a family with settings ("truncated_normal(low=0,\nhigh=8)"), or '
        "the name of a model in the --model file. Flags override that file.",
    ).add_argument
    many = MANY if several else {}
    add("--model", metavar="FILE.py", help="a Python file that defines `model`; it is run")
    for role in ROLES:
        default = "normal" if role == "outcome" else "weibull"
        add(f"--{role}-model", **many, metavar="MODEL", help=f"default: {default}")
    for role in ROLES:
        default = "time * (covariates)" if role == "outcome" else "the sum of the covariates"
        add(f"--{role}-formula", metavar="FORMULA", help=f"default: {default}")
    add(
        "--horizon",
        nargs="+" if several else None,
        type=_number("a number, auto or none", auto="auto", none=None),
        default=SUPPRESS,
        metavar="H",
        help="later times count as H: a number, none, or auto (default; the 90th percentile of follow-up)",
    )
    add(
        "--dropout-hazard",
        **many,
        type=positive,
        metavar="RATIO",
        help="suppose that censoring multiplies a patient's hazard of the event by this",
    )


def add_fit_options(parser: ArgumentParser) -> AddFlag:
    """Add the flags of `prescco_ppl.fit`, and return a function that adds more to their last group."""
    add = parser.add_argument_group("interval").add_argument
    add_scoring(add)
    add(
        "--each-status",
        **SWITCH,
        help="guard the coverage of events, censored patients and those past the horizon apart",
    )
    add("--history", **SWITCH, help="judge each visit given the earlier ones; it needs --cluster and --visit")
    add("--center", "--centre", help="conditional (default), observed, today, or a time MODEL")
    add("--side", choices=("both", "lower", "upper"), help="which bounds the interval has (default: both)")
    add("--by", metavar="COLUMN", help="a half-length for each status, or each value of a covariate")
    add = parser.add_argument_group("estimation").add_argument
    add("--missing", choices=("raise", "drop"), help="drop leaves out rows with gaps (default: raise)")
    add("--estimation", choices=("mle", "map"), help="map uses the models' priors (default: mle)")
    add(
        "--beta",
        choices=("sparcc", "likelihood", "complete_case"),
        help="the estimator of the outcome's parameters (default: sparcc)",
    )
    add("--correction", **SWITCH, help="remove the small-sample shortfall in coverage")
    add("--folds", type=at_least(2), metavar="K", help="cross-fit the half-length in K folds")
    add_seed(add)
    return add


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the file", "Found from the file; give one if a message asks."
    ).add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="one character, or tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--sheet", help="a workbook's sheet or an R data frame, by name or by position from 0")
    add("--header-row", "--header_row", type=at_least(1), metavar="N", help="the row of column names, from 1")
    add = parser.add_argument_group("missing codes and dates").add_argument
    add("--na-values", **MANY, metavar="[COLUMN=]CODE", help="codes for a missing value, as in 9998 age=999")
    add("--accept", **MANY, metavar="COLUMN", help="columns whose doubtful values you have found to be real")
    add(
        "--duration",
        nargs=4,
        action="append",
        metavar=("NAME", "START", "END", "UNIT"),
        help="add a column NAME, the time between two columns of dates in years, months, weeks or days",
    )
    order: dict[str, Any] = {"dest": "dayfirst", "action": "store_const"}
    add("--dayfirst", **order, const=True, help="01/02/2020 is the first of February")
    add("--monthfirst", **order, const=False, help="01/02/2020 is the second of January")


def add_scoring(add: AddFlag) -> None:
    add("--level", type=level, metavar="L", help="the share of patients to cover (default: 0.9)")
    add(
        "--score",
        choices=("residual", "rank"),
        help="residual gives the centre plus or minus one half-length (default); rank, each row's quantiles",
    )
    add(
        "--calibration",
        choices=("model", "guarded", "empirical"),
        help="take the cut-off from the models, as the paper does (model); from the study's own scores "
        "(empirical); or from the models while the scores agree (guarded). The default is guarded for fit, "
        "and otherwise model",
    )


def add_calculator(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("calculator and report").add_argument
    add("--calculator", metavar="PAGE.html", help="write a page on which a reader can look up a patient")
    add("--title", metavar="TEXT", help="the page's heading")
    add("--about", metavar="TEXT", help="a few sentences for the page: who was studied, and the event")
    pairs, spans = _for_column(), _for_column(span)
    add("--label", **pairs, metavar="COLUMN=TEXT", help="what a page shows in place of a column's name")
    add("--unit", **pairs, metavar="COLUMN=TEXT", help="a column's unit, as in albumin=g/dL")
    add("--range", **spans, metavar="COLUMN=LOW:HIGH", help="what the calculator serves, if not the study's")
    add("--at", **pairs, metavar="COLUMN=VALUE", help="fix a covariate of the calculator at one value")


def add_output(parser: ArgumentParser) -> AddFlag:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of text")
    return add


def add_seed(add: AddFlag) -> None:
    add("--seed", type=at_least(0), metavar="N", help="of whatever is random (default: 0)")


def add_workers(add: AddFlag, default: int | None = 1) -> None:
    add("--workers", type=at_least(1), default=default, metavar="N", help="processes to use (default: 1)")
