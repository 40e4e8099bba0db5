import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp


def cells(text, **options):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, **options)


def test_rows_order_and_other_columns_are_kept_as_written(prescco):
    Path("new.csv").write_text(
        'code;Sex;age;years;died;note\n007;m;61,50;2,0;0;"a; b"\n003;F;48;11;1;NA\n003;f;48;0,5;1;=1+1\n'
    )
    status, out, _ = prescco("predict v1_families.json new.csv")
    found, given = cells(out, sep=";"), cells(Path("new.csv").read_text(), sep=";")
    assert status == 0
    assert found.drop(columns=["center", "lower", "upper", "reason"]).equals(given.replace("=1+1", "'=1+1"))
    new = {"sex": ["m", "f", "f"], "age": [61.5, 48, 48], "years": [2, 11, 0.5], "died": [0, 1, 1]}
    expected = pp.load("v1_families.json").predict(new)
    assert [float(text.replace(",", ".")) for text in found["lower"]] == list(expected["lower"])


def test_fit_then_predict_to_a_file(prescco, pbc_fit, pbc):
    assert prescco("fit pbc.csv --model models/pbc.py --save fit.json").status == 0
    assert prescco("predict fit.json pbc.csv -o out.tsv --model models/pbc.py")[:2] == (0, "")
    found, expected = pd.read_csv("out.tsv", sep="\t"), pbc.join(pbc_fit.predict(pbc))
    assert found.pop("reason").isna().all()
    pd.testing.assert_frame_equal(found, expected.drop(columns="reason"), rtol=1e-6)


def test_a_column_named_like_ours_is_not_replaced(prescco, pbc):
    pbc[:2].assign(Center="Rochester").to_csv("new.csv", index=False)
    _, out, err = prescco("predict v1_split.json new.csv")
    assert list(cells(out)["Center"]) == ["Rochester"] * 2
    assert {"prescco_center", "prescco_lower"} <= set(cells(out))
    assert "start with 'prescco_'" in err


def test_a_gap_is_an_error_unless_the_row_is_kept(prescco, pbc):
    pbc[:3].assign(age=[50, np.nan, 60]).to_csv("new.csv", index=False)
    status, out, err = prescco("predict v1_families.json new.csv")
    assert (status, out) == (2, "")
    assert "row 3" in err
    assert "--missing keep" in err
    kept = cells(prescco("predict v1_families.json new.csv --missing keep").out)
    assert list(kept["center"] == "") == [False, True, False]


def test_hand_written_models_are_given_again(prescco):
    line = "predict v1_hand_written.json pbc.csv"
    assert "--model FILE.py" in prescco(line).err
    assert "--center NAME" in prescco(f"{line} --model hand_written.py").err
    found = cells(prescco(f"{line} --model hand_written.py --center constant_hazard").out)
    expected = pd.read_csv("v1_hand_written.csv")["center"]
    assert list(found["center"][: len(expected)].astype(float)) == pytest.approx(list(expected))


def test_the_fits_notices_are_counted_and_shown_only_on_request(prescco, pbc, pbc_model):
    with pytest.warns(pp.PresccoWarning):
        fit = pp.fit(pbc_model, pbc.assign(age=pbc["age"].mask(pbc.index < 3)), missing="drop")
    fit.save("fit.json")
    assert (
        prescco("predict fit.json pbc.csv").err == "prescco: this fit has 1 notice, which --notices shows\n"
    )
    assert "Dropped 3 of 418 rows" in prescco("predict fit.json --notices").err
