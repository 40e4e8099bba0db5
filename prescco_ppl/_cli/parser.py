"""The commands, their flags and their help."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter, _SubParsersAction
from typing import Any, TypeAlias

from .._version import __version__
from . import flags

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"

_COLUMNS = "--outcome albumin --time years --event died --covariates age sex"
_STUDY = "FILE (--outcome COLUMN --time COLUMN --event COLUMN | --model FILE.py) [options]"
_FILE = "a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or R file, compressed or not"


def _page(description: str, *examples: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": "examples:\n" + "\n".join(f"  prescco {example}" for example in examples),
        "formatter_class": RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _command(commands: Commands, name: str, usage: str, summary: str, *examples: str) -> ArgumentParser:
    page = _page(f"{summary[0].upper()}{summary[1:]}.", *examples)
    parser = commands.add_parser(name, help=summary, usage=f"prescco {name} {usage}", **page)
    parser.add_argument("--no-cache", action="store_true", help="do not keep compiled code between runs")
    if usage.startswith("FILE"):
        parser.add_argument("file", metavar="FILE", help=_FILE)
    return parser


def _add_output(parser: ArgumentParser) -> None:
    add = flags.add_output(parser)
    add("--save", metavar="FIT.json", help="save the fit, for prescco predict")
    add("--report", metavar="REPORT.html", help="write a page with the findings, charts and diagnostics")
    add("--atypical", **flags.SWITCH, help="list the atypical patients in the report")
    add("--show", type=flags.at_least(0), default=5, metavar="N", help="patients to print (default: 5)")
    flags.add_calculator(parser)


def _demo(commands: Commands) -> None:
    summary = "fit the PBC study that comes with the package"
    _add_output(_command(commands, "demo", "[options]", summary, "demo", "demo --report report.html"))


def _visits(commands: Commands) -> None:
    parser = _command(
        commands,
        "visits",
        "FILE --patient COLUMN --time COLUMN [--event COLUMN] [-o OUT.csv] [options]",
        "keep the visits before diagnosis, and add since_entry, follow_up and had_event",
        "visits export.csv --patient id --time date --event diagnosed --fill sex -o visits.csv",
        "visits trial.csv --patient id --time date --event died --event-time last_date -o visits.csv",
        "visits clinic.csv --patient id --time date -o new.csv",
    )
    add = parser.add_argument_group("columns").add_argument
    add("--patient", required=True, metavar="COLUMN", help="the patient")
    add("--time", required=True, metavar="COLUMN", help="the visit's date, or its time as a number")
    add(
        "--event",
        metavar="COLUMN",
        help="whether the patient had been diagnosed by then; without it, only since_entry is added",
    )
    add(
        "--event-time",
        metavar="COLUMN",
        help="the date or time of the event or of the end of follow-up; --event is then the final status",
    )
    flags.add_event_value(add)
    add(
        "--onset",
        choices=("midpoint", "first"),
        help="the event is midway between two visits (default), or at the first diagnosed one",
    )
    add("--fill", **flags.MANY, metavar="COLUMN", help="columns whose blanks take the patient's last value")
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="default: standard output")
    flags.add_reading(parser)


def _fit(commands: Commands) -> None:
    parser = _command(
        commands,
        "fit",
        _STUDY,
        "fit a study, and print its intervals",
        f"fit pbc.csv {_COLUMNS}",
        f"fit pbc.csv {_COLUMNS} --auto --calculator page.html --unit albumin=g/dL",
        "fit pbc.csv --outcome albumin --time time --event status --event-value 2 --json",
        "fit pbc.csv --model models/pbc.py --save fit.json --report report.html",
        'fit pbc.csv --model models/pbc.py --time-model lognormal --outcome-formula "years + age"',
        "fit pbc.csv --model models/pbc.py --method split",
        "fit visits.csv --model model.py --cluster id --visit since_entry --auto --history --save fit.json",
        "fit visits.csv --model model.py --cluster id --na-values 9998 --duration years seen left years",
        "fit pbc.csv --model models/pbc.py --outcome albumin bili --worse albumin=low bili=high --auto",
    )
    flags.add_columns(parser, battery=True)
    flags.add_models(parser)
    add = flags.add_fit_options(parser)
    add("--auto", **flags.SWITCH, help="choose the models from the data; the score is then rank, guarded")
    flags.add_workers(add, default=None)
    add("--method", choices=flags.METHODS, default="prescco", help="or a conformal method (default: prescco)")
    add("--train", type=flags.level, metavar="SHARE", help="the rows that split fits on (default: 0.5)")
    _add_output(parser)
    flags.add_reading(parser)


def _predict(commands: Commands) -> None:
    parser = _command(
        commands,
        "predict",
        "FIT.json [NEW [-o OUT.csv]] [--calculator PAGE.html] [options]",
        "add a saved fit's intervals to a table of patients, or write its calculator",
        "predict fit.json new.csv",
        "predict fit.json seen_today.csv --today",
        "predict fit.json new.xlsx -o intervals.csv --missing keep",
        "predict fit.json new.csv --model my_model.py",
        'predict fit.json --calculator page.html --label "albumin=Serum albumin" --unit albumin=g/dL',
    )
    add = parser.add_argument
    add("fit", metavar="FIT.json", help="written by prescco fit --save, or fit.save()")
    # With nargs="?", argparse on Python 3.11 would refuse a flag between the two files.
    add("file", metavar="NEW", help=_FILE).required = False
    add("-o", "--output", metavar="OUT.csv", help="default: standard output")
    add("--today", action="store_true", help="the patients have no follow-up yet, so need no time or status")
    add("--population", action="store_true", help="for a fit with --history, ignore the earlier visits")
    add(
        "--given",
        choices=["all", "first", "last"],
        help="the earlier visits to judge by: first or last adds the change since then (default: all)",
    )
    add("--extrapolate", action="store_true", help="give a verdict to rows that are unlike the study's too")
    add("--notices", action="store_true", help="repeat the notices that were given when the fit was made")
    add("--missing", choices=("raise", "keep"), help="keep leaves rows with gaps without an interval")
    _add_hand_written(parser)
    flags.add_calculator(parser)
    flags.add_reading(parser)


def _add_hand_written(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "hand-written models", "A saved fit holds no code, so give these as they were given to prescco fit."
    ).add_argument
    add("--model", metavar="FILE.py", help="a Python file that defines `model`; it is run")
    for role in flags.ROLES:
        add(f"--{role}-model", metavar="NAME", help="another model in that file")
    add("--center", "--centre", metavar="NAME", help="the centre's time model in that file")


def _adapt(commands: Commands) -> None:
    parser = _command(
        commands,
        "adapt",
        "FIT.json LOCAL [--save LOCAL.json] [options]",
        "recalibrate a saved fit or battery on another clinic's ordinary patients",
        "adapt norms.json ours.csv --save ours.json",
    )
    add = parser.add_argument
    add("fit", metavar="FIT.json", help="the published fit")
    add("file", metavar="LOCAL", help=f"a few dozen patients, who need no follow-up, in {_FILE}")
    add("--save", metavar="LOCAL.json", help="save the adapted fit, for prescco predict")
    add("--cluster", metavar="COLUMN", help="the patient, if some have several rows (default: the fit's)")
    add("--report", metavar="REPORT.html", help="write a page with the clinic's ranges and charts")
    _add_hand_written(parser)
    flags.add_calculator(parser)
    flags.add_reading(parser)


def _sensitivity(commands: Commands) -> None:
    parser = _command(
        commands,
        "sensitivity",
        _STUDY,
        "fit every combination of working models and horizons",
        f"sensitivity pbc.csv {_COLUMNS} --time-model weibull lognormal",
        "sensitivity pbc.csv --model models/pbc.py --horizon 6 8 10 -o table.csv --plot forest.png",
    )
    flags.add_columns(parser)
    flags.add_models(parser, several=True)
    add = parser.add_argument
    add("--event-codings", **flags.MANY, type=flags.coding, metavar="A,B", help="events to try, as in 2 1,2")
    flags.add_workers(flags.add_fit_options(parser))
    add = flags.add_output(parser)
    add("-o", "--output", metavar="OUT.csv", help="write the whole table")
    add("--plot", metavar="PLOT.png", help="write the forest plot, as .png, .svg or .pdf")
    add("--test", metavar="FILE", help="measure coverage on these rows, not the study's own")
    add("--course", **flags.MANY, type=flags.finite, metavar="TIME", help="show a typical patient's course")
    flags.add_reading(parser)


def _simulate(commands: Commands) -> None:
    parser = _command(
        commands,
        "simulate",
        "--model FILE.py [options]",
        "compare methods on studies drawn from a known population",
        "simulate --model models/paper_simulation.py --studies 20 --methods prescco split",
        "simulate --model models/paper_simulation.py --workers 4 --checkpoint run.jsonl -o table.csv",
    )
    add = parser.add_argument_group("design", "Flags override the file's design.").add_argument
    add("--model", required=True, metavar="FILE.py", help="a Python file that defines `design`; it is run")
    add("--studies", type=flags.at_least(2), metavar="N", help="studies to draw (default: 100)")
    add("--n", type=flags.at_least(2), metavar="N", help="patients in a study")
    add("--new", type=flags.at_least(1), metavar="N", help="new patients to judge each on (default: 10000)")
    add(
        "--methods",
        "--method",
        **flags.MANY,
        metavar="NAME",
        help=f"the design's labels, or among {', '.join(flags.METHODS)}",
    )
    add(
        "--centers",
        "--centres",
        **flags.MANY,
        metavar="NAME",
        help="the design's labels, conditional, observed or time models",
    )
    flags.add_scoring(add)
    add = parser.add_argument_group("running").add_argument
    flags.add_seed(add)
    flags.add_workers(add)
    add("--checkpoint", metavar="FILE", help="keep finished studies here, and resume from it")
    add = flags.add_output(parser)
    add("-o", "--output", metavar="OUT.csv", help="write the table")
    add("--each", metavar="OUT.csv", help="write each study's results")


def build_parser() -> ArgumentParser:
    page = _page(
        "Prediction intervals for an outcome when the time to an event is a right-censored covariate.\n"
        "The method, PRESCCO, is by Han, Ma, Marder and Garcia.",
        "demo",
        f"fit pbc.csv {_COLUMNS} --save fit.json",
        "predict fit.json new.csv -o intervals.csv",
        "fit --help",
    )
    parser = ArgumentParser(prog="prescco", **page)
    parser.add_argument("--version", action="version", version=f"prescco {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for add in (_demo, _visits, _fit, _predict, _adapt, _sensitivity, _simulate):
        add(commands)
    return parser
