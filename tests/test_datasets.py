from importlib import resources

import numpy as np

from prescco_ppl import datasets


def test_pbc_has_the_published_counts_and_the_derived_columns():
    data = datasets.pbc()
    assert data.shape == (418, 12)
    assert data["status"].value_counts().to_dict() == {0: 232, 1: 25, 2: 161}
    assert data["died"].tolist() == [int(status == 2) for status in data["status"]]
    np.testing.assert_allclose(data["years"] * 365.25, data["time"])


def test_pbc_is_a_fresh_copy():
    datasets.pbc().pop("age")
    assert "age" in datasets.pbc()


def test_credit_and_licence_ship_with_the_data():
    folder = resources.files("prescco_ppl") / "_data" / "examples"
    assert "Therneau" in (folder / "README.md").read_text()
    assert "GNU LIBRARY GENERAL PUBLIC LICENSE" in (folder / "LGPL-2.txt").read_text()
