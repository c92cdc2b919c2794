"""The studies of Shen 2014 on few paths. Sweeps and trials are cut short; the command runs them whole."""

from dataclasses import replace

import numpy as np

from cvagraph.studies import shen_baskets, shen_exposure, shen_wrong_way


def within_errors(ours, errors, expected, rounding):
    return np.all(np.abs(ours - expected) <= 4 * errors + rounding)


def test_wrong_way_cva_falls_below_independent_cva_as_rights_grow(client, monkeypatch):
    monkeypatch.setattr(shen_wrong_way, "ONE_SHARE_SWEEPS", (shen_wrong_way.RIGHTS,))
    study = shen_wrong_way.shen_wrong_way(client, 4096)
    rights, skew = study.tables.values()
    for ending in "IW":
        assert within_errors(
            rights[f"CVA_{ending}"], rights[f"± {ending}"], rights[f"lattice {ending}"], 1e-4
        )
    assert (rights["CVA_W"] > rights["CVA_I"])[:4].all()
    assert rights["CVA_W"].iloc[-1] < rights["CVA_I"].iloc[-1]
    assert (skew["with CVA_W"] < skew["with CVA_I"]).all()
    assert "Exercise intensity" in study.pages["shen-wrong-way.html"]


def test_a_basket_is_wrong_way_or_right_way_by_the_sign_of_its_correlation_with_the_writer(
    client, monkeypatch
):
    sweep = replace(shen_wrong_way.BASKET_SWEEPS[-1], values=(-0.4, 0.4))
    monkeypatch.setattr(shen_wrong_way, "BASKET_SWEEPS", (sweep,))
    (table,) = shen_wrong_way.shen_basket_sweeps(client, 2048).tables.values()
    assert np.sign(table["CVA_W"] - table["CVA_I"]).tolist() == [-1, 1]


def test_the_matching_flat_spread_is_the_papers(client, monkeypatch):
    monkeypatch.setattr(shen_wrong_way, "PUBLISHED_LINKS", shen_wrong_way.PUBLISHED_LINKS[:1])
    (table,) = shen_wrong_way.shen_links(client, 2048).tables.values()
    np.testing.assert_allclose(table["spread"], table["paper spread"], rtol=0.02)
    assert table["b"][0] > 4 * table["± b"][0]


def test_expected_exposure_is_the_lattices_under_both_measures(client):
    (table,) = shen_exposure.shen_exposure(client, 4096).tables.values()
    known = table.dropna(subset="lattice")
    assert within_errors(known["EE"], known["±"], known["lattice"], 1e-4)


def test_sgbm_jumps_less_across_a_boundary_than_srbm(client, monkeypatch):
    caption, (case, published) = next(iter(shen_exposure.PUBLISHED_ERRORS.items()))
    monkeypatch.setattr(shen_exposure, "PUBLISHED_ERRORS", {caption: (case, {8: published[8]})})
    monkeypatch.setattr(shen_exposure, "TRIALS", 2)
    monkeypatch.setattr(shen_exposure, "JUMP_TRIALS", 3)
    digitals, boundaries, errors = shen_exposure.shen_bundles(client, 8192).tables.values()
    jumps = boundaries.groupby("method")["jump"].mean()
    assert jumps["SGBM"] < jumps["SRBM"]
    np.testing.assert_allclose(digitals["formula"], [0.2029, 1.9087], atol=5e-5)
    assert errors["AMAE"][0] < 0.2099 / 10  # the error that the paper cites for a plain regression


def test_the_basket_table_sets_each_method_beside_the_papers_figures(client, monkeypatch):
    monkeypatch.setattr(shen_baskets, "TRIALS", 2)
    table = (
        shen_baskets.ADJUSTMENTS["Table 5.2: one share"]
        .table(client, 4096, 4)
        .set_index(["method", "figure"])
    )
    for method in ("COS", "SGBM"):
        np.testing.assert_allclose(table.loc[method, "ours"], table.loc[method, "independent"], rtol=0.02)
    assert table.loc[("SRM", "direct"), "ours"] > 1.02 * table.loc[("SRM", "direct"), "independent"]
