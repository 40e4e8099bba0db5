import io
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import prescco_ppl as pp
from tests.command import main

FIT = "fit pbc.csv --model models/pbc.py"


@pytest.mark.parametrize("name", ["", "demo", "visits", "fit", "predict", "sensitivity", "simulate"])
def test_help_is_light_and_its_examples_parse(name, tmp_path, monkeypatch, capsys):
    line = [sys.executable, "-Ximporttime", "-m", "prescco_ppl", *name.split(), "--help"]
    done = subprocess.run(line, capture_output=True, encoding="utf-8", check=True, cwd=tmp_path)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "pandas", "numpy"}
    examples = [shlex.split(row)[1:] for row in done.stdout.partition("examples:\n")[2].splitlines()]
    assert len(examples) > 1
    monkeypatch.chdir(tmp_path)  # each is parsed, and then stops for want of its files
    for words in (words for words in examples if "--help" not in words):
        assert main([*words, "--save", "."] if words[0] == "demo" else words) == 2
        assert capsys.readouterr().err.startswith("prescco: error:")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "usage"),
        ("fit pbc.csv --outcome albumin", "--time, --event"),
        ("fit absent.csv --model models/pbc.py", "Cannot read 'absent.csv'"),
        (f"{FIT} --outcome albumen", "Did you mean 'albumin'"),
        (f"{FIT} --event status", "--event-value"),
        (f"{FIT} --level 90", "between 0 and 1"),
        (f"{FIT} --horizon nan", "a number, auto or none"),
        (f"{FIT} --encoding klingon", "klingon"),
        (f"{FIT} --time-model weibul", "The families are"),
        (f"{FIT} --time-model 'weibull(age)'", "quoted formulas"),
        (f"{FIT} --time-model 'weibull(rate=1)'", "unexpected keyword"),
        (f"{FIT} --time-model 'weibull()(1)'", "Cannot read the family"),
        (f"{FIT} --outcome-formula 'years + open(age)'", "A formula may use"),
        (f"{FIT} --center middle", "conditional, observed"),
        (f"{FIT} --method full --save fit.json", "--save cannot be used with --method full"),
        (f"{FIT} --method split --correction", "--correction cannot be used with"),
        (f"{FIT} --train 0.7", "--train cannot be used with"),
        (f"{FIT} --method split --calibration guarded", "--calibration cannot be used with"),
        (f"{FIT} --method full --score rank", "cannot be used with --score rank"),
        (f"{FIT} --outcome-limits 0 open", "none for an open end"),
        (f"{FIT} --outcome-step 0", "above 0"),
        (f"{FIT} --na-values albumen=9", "Did you mean 'albumin'"),
        (f"{FIT} --na-values 98,99", "spaces between"),
        (f"{FIT} --na-values -9 albumin=2.6", "missing: column 'albumin' in row 2"),
        (f"{FIT} --duration years time age years", "would replace"),
        (f"{FIT} --duration t time age decades", "unit must be"),
        ("fit pbc.csv --model hand_written.py --outcome-formula years", "hand-written"),
        ("fit pbc.csv --model absent.py", "is not a file"),
        ("predict pbc.csv v1_families.json", "is not a saved fit"),
        ("predict v1_families.json pbc.csv --time-model mine", "needs --model"),
        ("sensitivity pbc.csv --model models/pbc.py", "what to vary"),
        ("sensitivity pbc.csv --model models/pbc.py --horizon 8 --plot plot.gif", ".png, .svg or .pdf"),
        ("simulate --model models/pbc.py", "must define design"),
        ("simulate --model models/paper_simulation.py --methods bayes", "bayes"),
    ],
)
def test_bad_input_exits_2_with_a_message(prescco, line, message):
    status, out, err = prescco(line)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("model = (", "SyntaxError"),
        ("x = 1\nmodel = Model()", "at line 2: NameError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("model = 3", "must define model"),
        ("\0\xff", "failed"),
    ],
)
def test_a_broken_model_file(prescco, source, message):
    Path("broken.py").write_text(source, "latin-1")
    status, _, err = prescco("fit pbc.csv --model broken.py")
    assert status == 2
    assert message in err


def test_a_model_file_that_fails_only_when_called(prescco):
    source = Path("models/paper_simulation.py").read_text("utf-8")
    Path("late.py").write_text(source.replace("n=1000,", "covariates=lambda rng, n: rng.nromal(n),"), "utf-8")
    status, _, err = prescco("simulate --model ./late.py")
    assert status == 2
    assert "AttributeError" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --save ./pbc.csv", "overwrite the input 'pbc.csv'"),
        (f"{FIT} --save link.json", "overwrite the input 'pbc.csv'"),
        (f"{FIT} --report models/pbc.py", "overwrite the input"),
        (f"{FIT} --save out --report ./out", "overwrite the output of --save"),
        (f"{FIT} --save v1_split.csv", "does not write .csv"),
        (f"{FIT} --report x.pdf", "does not write .pdf"),
        (f"{FIT} --report x.docx", "does not write .docx"),
        (f"{FIT} --save fit.html", "does not write .html"),
        ("predict v1_families.json pbc.csv -o out.csv.gz", "does not write .gz"),
        ("predict v1_families.json pbc.csv -o out.json", "does not write .json"),
        (f"{FIT} --save absent/fit.json", "Cannot write --save"),
        (f"{FIT} --report pbc.csv/report.html", "Cannot write --report"),
        (f"{FIT} --report models", "is a folder"),
        (f"{FIT} --save ''", "is a folder"),
        ("predict v1_families.json pbc.csv -o pbc.csv", "overwrite the input"),
        ("predict v1_families.json pbc.csv -o v1_families.json", "overwrite the input"),
        ("predict v1_families.json pbc.csv -o out.xlsx", "does not write .xlsx"),
        ("sensitivity pbc.csv --model models/pbc.py --horizon 8 -o pbc.csv", "overwrite the input"),
        ("simulate --model models/paper_simulation.py -o a.csv --each a.csv", "overwrite the output"),
    ],
)
def test_outputs_are_checked_before_any_work(prescco, monkeypatch, line, message):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    os.link("pbc.csv", "link.json")
    before = contents()
    monkeypatch.setitem(vars(pp), "fit", lambda *_, **__: pytest.fail("The fit began."))
    status, _, err = prescco(line)
    assert (status, contents()) == (2, before)
    assert message in err


def test_an_interruption_is_quiet(prescco, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(pp), "fit", interrupt)
    assert prescco(FIT) == (130, "", "prescco: error: interrupted.\n")


SWALLOWING_IMPORT = """
import signal, sys
from importlib.metadata import entry_points
main = entry_points(group="console_scripts")["prescco"].load()

class Finder:
    def find_spec(self, name, *_):
        if name == "pandas":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                sys.exit(0)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
main(["demo"])
"""


def test_an_interruption_ends_an_import_that_would_swallow_it():
    done = subprocess.run([sys.executable, "-c", SWALLOWING_IMPORT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "prescco: error: interrupted.\n")


def test_an_interruption_that_python_drops_is_repeated(prescco, monkeypatch):
    class Callback:
        def __del__(self):
            raise KeyboardInterrupt

    def work(*_):
        Callback()
        for _ in range(6000):
            time.sleep(0.01)

    monkeypatch.setitem(vars(pp), "fit", work)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert prescco(FIT).status == 130
    finally:
        signal.signal(signal.SIGINT, usual)


def test_flags_reach_the_model_and_the_options(prescco, monkeypatch):
    def record(model, data, **options):
        seen.update(vars(model) | options)
        raise KeyboardInterrupt

    seen = {}
    monkeypatch.setitem(vars(pp), "fit", record)
    prescco(
        f"{FIT} --score rank --calibration guarded --outcome-limits -1 none --outcome-step 0.01 "
        "--cluster id --weights bili --entry protime"
    )
    expected = {"score": "rank", "calibration": "guarded", "outcome_limits": (-1, None), "outcome_step": 0.01}
    expected |= {"cluster": "id", "weights": "bili", "entry": "protime"}
    assert {name: seen[name] for name in expected} == expected


def test_predict_takes_dates_and_missing_codes(prescco, pbc):
    start = pd.Timestamp("1980-01-15")
    dated = pbc[:6].drop(columns="years").assign(seen=f"{start:%d/%m/%Y}")
    dated["left"] = (start + pd.to_timedelta(dated["time"], "D")).dt.strftime("%d/%m/%Y")
    dated.loc[2, "age"] = 999
    dated.to_csv("dated.csv", index=False)
    flags = "--duration years seen left years --na-values age=999 --missing keep"
    got = pd.read_csv(io.StringIO(prescco(f"predict v1_families.json dated.csv {flags}").out))
    expected = pd.read_csv(io.StringIO(prescco("predict v1_families.json pbc.csv").out))[:6]
    expected.loc[2, "lower"] = None
    pd.testing.assert_frame_equal(got[["years", "lower"]], expected[["years", "lower"]])
    assert got.loc[2, "age"] == 999


def test_the_rows_shown_are_complete_in_the_design_too(prescco, pbc):
    pbc.assign(weight=(1 + pbc["id"] % 2).mask(pbc.index == 1)).to_csv("weighted.csv", index=False)
    found = prescco("fit weighted.csv --model models/pbc.py --weights weight --missing drop --json").json
    assert [row["row"] for row in found["patients"]] == [2, 4, 5, 6, 7]
