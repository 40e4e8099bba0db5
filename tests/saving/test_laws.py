import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._fit.fitting import fit_study
from prescco_ppl._models.families.catalogue import MAKERS
from prescco_ppl._saving.format import Entry, pack
from prescco_ppl._saving.laws import read_law, read_working
from prescco_ppl._saving.probes import Probes
from prescco_ppl._saving.save import pack_law, pack_working
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.options import Options
from prescco_ppl._study.setting import Selection
from prescco_ppl._study.study import Study


@pytest.mark.parametrize("name", ["gamma", "piecewise_exponential", "spline_hazard"])
def test_time_laws_with_knots_or_no_closed_quantile_come_back(pbc_model, pbc, name):
    study, family = (
        Study.of(pbc_model, *read_study(pbc_model, pbc, "raise")[:2]),
        getattr(pp.families, name)(),
    )
    law = study.unfitted("time", family)
    law, rows = law.at(law.theta + 0.05), study.rows
    probes = Probes.of(rows, study.setting.schema).extended(law, study.setting.horizon)
    written = pack(pack_law(law, "time", probes))
    loaded = read_law(Entry(written, "law"), family, study.setting, "time", probes)
    assert np.array_equal(loaded.log_survival(rows.x, rows.z), law.log_survival(rows.x, rows.z))


@pytest.mark.parametrize(
    "working",
    [
        *MAKERS,
        "Log-Normal",
        pp.families.truncated_normal(loc=-2, scale=1, low=None, high=1),
        pp.families.student_t("x", sigma="x + sex", df=4, coef=[1, 2], step=True),
        pp.families.spline_hazard("age", knots=[1, 2.5]),
    ],
    ids=str,
)
def test_every_family_is_described_in_full(working):
    written = pack(pack_working(working))
    assert read_working(Entry(written, "model"), "time", None) == working


def test_the_candidates_of_a_chosen_model_survive(pbc_model, pbc, tmp_path):
    table = pd.DataFrame(
        {"model": ["normal", "=gamma"], "size": [3, 4], "aic": [1.5, np.inf], "chosen": [True, False]}
    )
    selection = Selection(table, "a positive measurement", inferred=True)
    fit = fit_study(
        Study.of(pbc_model, *read_study(pbc_model, pbc, "raise")[:2], selection=selection), Options()
    )
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.selection, table)
    assert repr(loaded) == repr(fit)
    assert "a positive measurement" in repr(loaded)
