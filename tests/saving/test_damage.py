import contextlib
import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prescco_ppl as pp
from tests.capped import EDITS, PROPERTY, a_result_or_our_error, damaged


def places(node, place=()):
    """Every entry of a document, taking only the first two of a list."""
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else ()
    )
    for key, child in children:
        yield (*place, key), child
        yield from places(child, (*place, key))


@pytest.fixture
def text(saved):
    return (saved / "v1_families.json").read_text()


def test_any_changed_number_is_caught(text, edited):
    numbers = [(place, value) for place, value in places(json.loads(text)) if isinstance(value, float)]
    assert len(numbers) > 40
    for place, value in numbers:
        with pytest.raises(pp.DataError, match="checksum"):
            pp.load(edited(place, float(np.nextafter(value, np.inf)), sign=False))


def test_a_file_cut_short_is_damaged(text, tmp_path):
    for length in (0, 40, len(text) // 2, len(text) - 3):
        (tmp_path / "cut.json").write_text(text[:length])
        with pytest.raises(pp.DataError, match=r"cut\.json' is damaged"):
            pp.load(tmp_path / "cut.json")


@pytest.mark.parametrize(
    "content", [b"a,b\n1,2\n", b"[1]", b'{"zeta": 1}', b"\x80\x04\x95\xff", b"[" * 100_000], ids=range(5)
)
def test_another_file_is_not_a_fit(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(pp.DataError, match="is not a saved fit"):
        pp.load(tmp_path / "other")


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.json", tmp_path):
        with pytest.raises(pp.DataError, match="Cannot read"):
            pp.load(path)


def test_a_newer_format_asks_for_an_upgrade(edited):
    with pytest.raises(pp.DataError, match=r"version 99.*Upgrade"):
        pp.load(edited(["version"], 99))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layout_and_encoding_are_no_damage(text, tmp_path, encoding):
    document = json.loads(text)
    (tmp_path / "fit.json").write_text(
        json.dumps(document, indent=4, sort_keys=True), encoding, newline="\r\n"
    )
    assert [pp.load(tmp_path / "fit.json").zeta] == document["fit"]["results"]["zetas"]["values"]


def test_a_formula_in_a_file_is_never_run(edited, tmp_path):
    formula = f"I(open({str(tmp_path / 'ran')!r}, 'w'))"
    with pytest.raises(pp.DataError, match=r"damaged.*formula"):
        pp.load(edited(["fit", "model", "outcome_model", "settings"], {"formula": formula}))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("place", "value", "fault"),
    [
        ("results zetas", {"shape": [2], "values": [1, 2]}, r"shape \(2,\), not \(1,\)"),
        ("results zetas values", ["nan"], "wrong type"),
        ("results centile_tables", [], "must have 1"),
        ("laws time theta", {"shape": [4], "values": [0, 0, 0, 0]}, "not as it was saved"),
        ("laws time", None, "wrong type"),
        ("model time_model family", "lognormal", "damaged"),
        ("model time_model family", "os.system", "not a family"),
        ("options level", 90, "level"),
        ("options by", "sex", "groups"),
        ("method", "other", "unknown"),
    ],
)
def test_content_is_checked_apart_from_the_checksum(edited, place, value, fault):
    with pytest.raises(pp.DataError, match=fault):
        pp.load(edited(["fit", *place.split()], value))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("counts unfollowed", ...),  # the field has a default, which must not stand in for it
        ("columns filled", ...),
        ("columns filled", float("nan")),
        ("counts events", -1),
        ("counts events", 1.5),
        ("counts events", True),
        ("counts other", 1),
        ("horizon", float("inf")),
        ("horizon", "10"),
    ],
)
def test_a_record_must_have_its_own_fields_and_types(edited, place, value):
    with pytest.raises(pp.DataError, match=rf"damaged: fit\.{place.split()[0]}"):
        pp.load(edited(["fit", *place.split()], value, "v4_families.json"))


def test_no_malformed_entry_escapes_as_another_error(text, edited, pbc):
    rng, refused = random.Random(0), 0
    for place, _ in rng.sample(list(places(json.loads(text))), 80):
        try:
            loaded = pp.load(edited(place, rng.choice([..., None, "x", [], {}, -1, [[]], 10**400])))
        except pp.DataError:
            refused += 1
            continue
        assert "albumin" in repr(loaded) or "outcome" in place
        with contextlib.suppress(pp.DataError):
            assert np.isfinite(loaded.predict(pbc[:5])[["lower", "upper"]]).all(axis=None)
    assert refused > 60


@settings(PROPERTY, max_examples=60)
@given(EDITS)
def test_any_damaged_bytes_give_the_same_fit_or_our_error(saved, text, tmp_path, edits):
    (tmp_path / "fit.json").write_bytes(damaged(text.encode(), edits))
    with a_result_or_our_error():
        assert [pp.load(tmp_path / "fit.json").zeta] == json.loads(text)["fit"]["results"]["zetas"]["values"]


VALUES = st.sampled_from([..., None, True, "x", [], {}, -1, 0, 0.5, [[]], [10**9, 10**9], 10**9, 10**400])


@pytest.mark.parametrize("name", ["v2_sites.json", "v3_smooth.json", "v3_history.json"])
def test_any_entry_under_a_true_checksum_gives_a_fit_or_our_error(saved, edited, name):
    entries = [place for place, _ in places(json.loads((saved / name).read_text()))]
    pp.load(saved / name)

    @settings(PROPERTY, max_examples=30)
    @given(st.sampled_from(entries), VALUES)
    def check(place, value):
        with a_result_or_our_error():
            assert "PRESCCO" in repr(pp.load(edited(place, value, name)))

    check()


def test_counts_and_results_that_saving_never_writes_are_refused(edited):
    record = dict.fromkeys(["below", "above", "shift", "shift_error", "stretch", "stretch_error"], 0.1)
    record |= {"coverage_error": 0.1, "patients": 30, "rows": 30, "returning": 0}
    assert "30 local patients" in repr(pp.load(edited(["fit", "adaptation"], record, "v4_families.json")))
    for place, value, name in [
        (["adaptation"], record | {"patients": -30}, "v4_families.json"),
        (["results", "typical"], {"failed": "x"}, "v4_families.json"),
        (["results", "zeta_errors"], {"failed": "x"}, "v4_split.json"),
        (["results", "centile_tables", 0, "scores", "values", 0], "-inf", "v4_families.json"),
    ]:
        with pytest.raises(pp.DataError, match="damaged"):
            pp.load(edited(["fit", *place], value, name))
