import json

import numpy as np
import pytest

import prescco_ppl as pp
from prescco_ppl._saving.format import Entry
from prescco_ppl._saving.laws import read_law
from prescco_ppl._saving.probes import Probes
from prescco_ppl._saving.save import pack_law
from prescco_ppl._study.study import Study, read_study


@pytest.mark.parametrize("name", ["gamma", "piecewise_exponential", "spline_hazard"])
def test_time_laws_with_knots_or_no_closed_quantile_come_back(pbc_model, pbc, name):
    study, family = (
        Study.of(pbc_model, *read_study(pbc_model, pbc, "raise")[:2]),
        getattr(pp.families, name)(),
    )
    law = study.unfitted("time", family)
    law, rows = law.at(law.theta + 0.05), study.rows
    probes = Probes.of(rows, study.setting.schema).extended(law, study.setting.horizon)
    written = json.loads(json.dumps(pack_law(law, "time", probes), allow_nan=False))
    loaded = read_law(Entry(written, "law"), family, study.setting, "time", probes)
    assert np.array_equal(loaded.log_survival(rows.x, rows.z), law.log_survival(rows.x, rows.z))
