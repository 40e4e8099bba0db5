from importlib import resources

import numpy as np

from prescco_ppl import datasets


def test_pbc_has_the_published_counts_and_the_derived_columns():
    data = datasets.pbc()
    assert data.shape == (418, 12)
    assert data["status"].value_counts().to_dict() == {0: 232, 1: 25, 2: 161}
    assert data["died"].tolist() == [int(status == 2) for status in data["status"]]
    np.testing.assert_allclose(data["years"] * 365.25, data["time"])


def test_pbcseq_counts_time_from_each_visit():
    data = datasets.pbcseq()
    first = data.groupby("id").first()
    assert (len(data), len(first)) == (1945, 312)
    assert first["status"].value_counts().to_dict() == {0: 143, 1: 29, 2: 140}
    assert data["died"].tolist() == [int(status == 2) for status in data["status"]]
    assert (first["since"] == 0).all()
    assert (data["years"] > 0).all()
    np.testing.assert_allclose((data["since"] + data["years"]) * 365.25, data["futime"])
    np.testing.assert_allclose(first["age"], datasets.pbc().set_index("id")["age"][:312], atol=0.01)


def test_pbc_is_a_fresh_copy():
    datasets.pbc().pop("age")
    assert "age" in datasets.pbc()


def test_credit_and_licence_ship_with_the_data():
    folder = resources.files("prescco_ppl") / "_data" / "examples"
    credit = (folder / "README.md").read_text()
    assert all(word in credit for word in ("Therneau", "pbc.csv", "pbcseq.csv"))
    assert "GNU LIBRARY GENERAL PUBLIC LICENSE" in (folder / "LGPL-2.txt").read_text()


def test_the_simulated_registry_is_an_export_whose_scores_worsen_toward_the_diagnosis():
    export = datasets.simulated_registry()
    assert export.equals(datasets.simulated_registry())
    people = export.groupby("id")["diagnosed"]
    assert (people.ngroups, set(people.first())) == (250, {"no"})
    assert people.is_monotonic_increasing.all()  # no diagnosis is reversed
    change = export.groupby("diagnosed")[["motor", "sdmt", "stroop"]].mean().diff().loc["yes"]
    assert np.sign(change).tolist() == [1, -1, -1]


def test_the_second_clinic_has_other_people_and_worse_scores():
    first, second = (
        datasets.simulated_registry(second_clinic=second).query("diagnosed == 'no'")
        for second in (False, True)
    )
    assert second["id"].nunique() == 40
    assert set(first["id"]).isdisjoint(second["id"])
    scores = ["motor", "sdmt", "stroop"]
    assert np.sign(second[scores].mean() - first[scores].mean()).tolist() == [1, -1, -1]
