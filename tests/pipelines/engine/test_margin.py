"""Initial margin and MVA in a run, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

import cvagraph
from tests.jobs import SHARE, flat, forward, small_job

Z = norm.ppf(0.99)
CSA = {"counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}
DYNAMIC = {"initial_margin": "dynamic", "own_initial_margin": "dynamic"}
GIVEN = dict.fromkeys(DYNAMIC, 1e7)
PATHS, DATES, YEARS = 16_384, 8, 14 / 365
MOVE = 200_000
"""The standard deviation of the nearly Brownian value over a margin period: that of 1m a year over 0.04."""
CREDIT = [flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]


@pytest.fixture(scope="module")
def profiles(client, tmp_path_factory):
    """At zero rates. A share with a tiny vol is Brownian, and the other's vol is 4% over a margin period."""
    brownian = {"underlying": "B", "strike": 1, "notional": MOVE / (1e-4 * np.sqrt(YEARS))}
    sets = {
        "bare": ({}, brownian),
        "margined": (DYNAMIC, brownian),
        "threshold": (DYNAMIC | {"initial_margin_threshold": 300_000}, brownian),
        "lognormal": (DYNAMIC, {"strike": 100}),
    }
    job = small_job(
        [forward(name, netting_set=name, **cells) for name, (_, cells) in sets.items()],
        {"paths": PATHS, "grid": f"{DATES}x30D", "grid_bias": "off"},
        curves=[flat("EUR", 0.0), *CREDIT],
        factors=[SHARE | {"vol": 0.04 / np.sqrt(YEARS)}, SHARE | {"factor": "B", "spot": 1, "vol": 1e-4}],
        netting_sets=[CSA | {"netting_set": name} | terms for name, (terms, _) in sets.items()],
    )
    table = cvagraph.run(job, tmp_path_factory.mktemp("margin"), client).table("profiles")
    return table[table["time"] > 0].set_index("netting_set")


def test_the_margin_on_a_brownian_value_is_z_standard_deviations(profiles):
    assert profiles.loc["margined", "initial_margin"].to_numpy() == pytest.approx(465_269.574808, rel=1e-5)
    assert profiles.loc["threshold", "initial_margin"].to_numpy() == pytest.approx(165_269.574808, rel=1e-5)
    assert not profiles.loc["bare", ["initial_margin", "own_initial_margin"]].to_numpy().any()


@pytest.mark.parametrize(
    ("name", "cover", "expected"),
    [("bare", 0, 79_788.4560803), ("margined", Z, 677.73269261), ("threshold", Z - 1.5, 22_945.0278914)],
)
def test_the_exposure_that_is_left_is_a_call_on_a_normal_move(profiles, name, cover, expected):
    """s (φ(a) − a Φ(−a)), for margin of a standard deviations."""
    square = MOVE**2 * ((1 + cover**2) * norm.sf(cover) - cover * norm.pdf(cover))
    error = np.sqrt((square - expected**2) / (PATHS * DATES))
    assert profiles.loc[name, "ee"].mean() == pytest.approx(expected, abs=4 * error)


def test_the_expected_margin_on_a_lognormal_forward_is_its_delta_var(profiles):
    """z × 1m × 0.04. The exact quantiles, to collect and to post, lie on either side."""
    found = profiles.loc["lognormal", "own_initial_margin"].to_numpy()
    assert found == pytest.approx(93_053.9149616, rel=1e-3)
    assert found == pytest.approx(93_091.1489378, rel=2e-3)  # z times the exact standard deviation
    assert (found > 89_584.2493534).all() and (found < 96_643.2408584).all()


def five_years(terms, trades=None, **simulation):
    return small_job(
        trades or [forward(maturity="2030-01-14")],
        {"paths": 256, "grid": None, **simulation},
        {"own_name": "BANK", "funding_spread": 0.015, "initial_margin_spread": 0.005},
        curves=[flat("EUR", 0.03), *CREDIT],
        factors=[SHARE],
        netting_sets=[CSA | {"netting_set": "NS"} | terms],
    )


@pytest.mark.parametrize("days", [0, 14])
def test_the_mva_of_a_given_amount_is_an_annuity(run_job, days):
    """1m for five years at a net 1%: 10,000 (1 − exp(−0.3)) / 0.06. Each day's is paid for after its margin
    period."""
    run = run_job(five_years({"own_initial_margin": 1e6, "margin_period": f"{days}D"}))
    expected = 43_196.9632197 * np.exp(-0.06 * days / 365)
    assert run.summary.at[0, "mva"] == pytest.approx(expected, rel=1e-3)
    assert run.counterparties.at[0, "mva"] == run.summary.at[0, "mva"]


def test_a_what_if_keeps_the_ratio_of_the_users_margin_to_the_models(run_job):
    run = run_job(five_years({"own_initial_margin": "dynamic", "own_initial_margin_today": 2e5}))
    quote = cvagraph.what_if(run, [forward("HALF AS MUCH", notional=5e3, maturity="2030-01-14")]).iloc[0]

    assert quote["own_initial_margin_change"] == pytest.approx(1e5, rel=1e-5)
    assert quote["initial_margin_change"] == 0
    for column in ("incremental_mva", "standalone_mva"):
        assert quote[column] == pytest.approx(run.summary.at[0, "mva"] / 2, rel=1e-3)


@pytest.mark.parametrize("benefit", ["funding", "dva"])
def test_segregated_margin_funds_nothing(run_job, benefit):
    """So the funding is that of the same set without it, though next to no exposure is left."""
    terms = CSA | {"threshold": 1e5, "own_threshold": 1e5}
    sets = [terms | {"netting_set": "bare"}, terms | {"netting_set": "margined"} | GIVEN]
    trades = [forward(each["netting_set"], netting_set=each["netting_set"], strike=106) for each in sets]
    job = five_years({}, trades).with_tables(netting_sets=sets)
    summary = run_job(job.with_settings({"metrics": {"counted_benefit": benefit}})).summary
    bare, margined = summary.to_dict("records")

    assert margined["cva_i"] + margined["dva"] < 1e-3 * bare["cva_i"]
    for name in ("funding_cost", "funding_benefit"):
        assert margined[name] == pytest.approx(bare[name], rel=0.01)
    assert margined["counted_benefit"] == margined["dva" if benefit == "dva" else "funding_benefit"]
