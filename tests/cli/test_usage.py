import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from prescco_ppl._cli import fit as command
from prescco_ppl._cli.parser import build_parser

FIT = "fit pbc.csv --model models/pbc.py"


@pytest.mark.parametrize("name", ["", "demo", "fit", "predict", "sensitivity", "simulate"])
def test_help_is_light_and_its_examples_parse(name, tmp_path):
    line = [sys.executable, "-Ximporttime", "-m", "prescco_ppl", *name.split(), "--help"]
    done = subprocess.run(line, capture_output=True, encoding="utf-8", check=True, cwd=tmp_path)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "pandas", "numpy"}
    examples = [shlex.split(row)[1:] for row in done.stdout.partition("examples:\n")[2].splitlines()]
    assert len(examples) > 1
    assert all(build_parser().parse_args(words).command for words in examples if "--help" not in words)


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
        (f"{FIT} --method full --save fit.json", "--save is for --method prescco or split"),
        (f"{FIT} --method split --correction", "--correction is for"),
        (f"{FIT} --train 0.7", "--train is for"),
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
    monkeypatch.setattr(command, "fit", lambda *_, **__: pytest.fail("The fit began."))
    status, _, err = prescco(line)
    assert (status, contents()) == (2, before)
    assert message in err


def test_an_interruption_is_quiet(prescco, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "fit", interrupt)
    assert prescco(FIT) == (130, "", "prescco: error: interrupted.\n")
