import numpy as np
import pytest
from scipy.stats import norm

import cvagraph
from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from tests.core.credit.chain import DayByDay, overlapping
from tests.core.credit.jobs import pool_job, protection, tranche
from tests.jobs import flat, forward

CHAIN = overlapping()
MID_POINT = 0.75 * 0.3 * 50
"""Loss given default × chance of default × the most that the mid-point rule moves a value."""
TWO_WAY = {"collateral": "two-way"}
SETS = {
    "NAKED": {},
    "CONTINUOUS": TWO_WAY,
    "CURE": {"collateral": "one-way", "threshold": 5e4, "margin_period": "30D"},
    "TRANSFER": {"collateral": "one-way", "threshold": 2e4, "minimum_transfer": 3e4, "margin_period": "30D"},
    "NO TRANSFER": {"collateral": "one-way", "threshold": 2e4, "margin_period": "30D"},
    "SOLD": TWO_WAY | {"margin_period": "30D"},
    "MIXED": {},
    "GROSS": {"netting": "no"},
    "UNRELATED": {},
    "SAFE": {"counterparty": "CPTY"},
}
TRADES = [
    *(tranche(name, netting_set=name) for name in SETS if name not in ("SOLD", "UNRELATED")),
    tranche("SOLD", netting_set="SOLD", side="short"),
    tranche("OFFSET", netting_set="GROSS", side="short"),
    forward("HEDGE", netting_set="MIXED", notional=5e3, strike=150),
    forward(netting_set="UNRELATED"),
]


@pytest.fixture(scope="module")
def run(client, tmp_path_factory):
    job = pool_job(CHAIN, TRADES, {"paths": 16384, "grid": "27x1M"}, SETS)
    return cvagraph.run(job, tmp_path_factory.mktemp("run"), client)


def on_the_chain(claim, mpor=0):
    """(day) the expected claim from a default of N1 on each day. `claim` gets the time, the (before,)
    values after the jump with what it owes, and the (called, 1) values at the last margin call."""
    prices, states, claims = DayByDay(CHAIN, 0.1, 0.7, 0.05), np.arange(32), np.zeros(730)
    noon = [CHAIN.transition(0, (day + 0.5) / 365)[0] for day in range(730)]
    for day in range(730):
        time, early = (day + 0.5) / 365, day < mpor
        called = prices.values[0] if early else prices.at_noon(day - mpor)
        law = np.eye(32)[0] if early else noon[day - mpor]
        joint = law[:, None] * CHAIN.transition(max(time - mpor / 365, 0), time) * CHAIN.alive[1]
        for names, steps in CHAIN.causes:
            if 1 in names:
                after = states | sum(1 << name for name in names)
                value = prices.at_noon(day)[after] + prices.owed(day + 0.5)[states, after]
                claims[day] += (
                    steps[day >= 365] / 365 * (joint * claim(time, 1e6 * value, 1e6 * called[:, None])).sum()
                )
    return claims


def with_a_forward(time, value, called):
    share, deviation = 5e3 * 100 * np.exp(0.03 * time), 0.3 * np.sqrt(time)
    strike = np.maximum(5e3 * 150 * np.exp(-0.03 * (2 - time)) - value, 1e-9)
    upper = np.log(share / strike) / deviation + deviation / 2
    return share * norm.cdf(upper) - strike * norm.cdf(upper - deviation)


@pytest.mark.parametrize(
    ("name", "mpor", "claim"),
    [
        ("NAKED", 0, lambda time, value, called: np.maximum(value, 0)),
        ("CONTINUOUS", 0, lambda time, value, called: np.maximum(value - called, 0)),
        ("CURE", 30, lambda time, value, called: np.maximum(value - np.maximum(called - 5e4, 0), 0)),
        ("GROSS", 0, lambda time, value, called: np.abs(value)),
        ("MIXED", 0, with_a_forward),
    ],
)
def test_cva_at_the_default_time_matches_the_markov_chain(run, name, mpor, claim):
    expected = 0.75 * on_the_chain(claim, mpor) @ np.exp(-0.03 * (np.arange(730) + 0.5) / 365)
    found = run.summary.set_index("netting_set").loc[name]
    assert found.cva_w_se < 0.01 * expected
    assert found.cva_w == pytest.approx(expected, abs=4 * found.cva_w_se + MID_POINT)


def test_exposure_at_default_is_the_expected_claim_given_a_default_then(run):
    expected = on_the_chain(lambda time, value, called: np.maximum(value, 0)) / on_the_chain(lambda *_: 1.0)
    profile = run.profiles.ee_at_default.sel(netting_set="NAKED").to_numpy()
    for month, day in ((2, 59), (8, 243), (20, 608)):
        near = np.average(expected, weights=np.maximum(1 - np.abs(np.arange(730) - day) / 30, 0))
        assert profile[month] == pytest.approx(near, abs=4 * 1.5e5 / (16384 / 40) ** 0.5)
    assert not profile[26:].any()


def test_collateral_hides_the_jump_from_cva_i_but_not_from_cva_w(run):
    found = run.summary.set_index("netting_set")
    assert found.cva_i.CONTINUOUS == 0
    assert found.cva_w["CONTINUOUS"] > found.cva_w["NAKED"] / 2
    assert found.cva_w.SOLD < found.cva_i.SOLD
    assert run.counterparties.set_index("counterparty").cva_w["N1"] == pytest.approx(
        found.cva_w.drop("SAFE").sum()
    )


def test_sets_that_the_counterpartys_default_cannot_move_keep_cva_i(run):
    found = run.summary.set_index("netting_set").loc[["UNRELATED", "SAFE"]]
    assert (found.cva_i > 0).all()
    assert found.cva_w.tolist() == found.cva_i.tolist()


def test_a_minimum_transfer_is_served_and_not_taken_as_more_threshold(run):
    """Collateral trails the call, either way, by less than the minimum transfer."""
    found = run.summary.set_index("netting_set").cva_w
    assert 0 < abs(found["TRANSFER"] - found["NO TRANSFER"]) < found["CURE"] - found["NO TRANSFER"]
    assert not any("TRANSFER" in warning for warning in run.warnings if "minimum transfer" in warning)


def test_a_set_gets_the_same_cva_alone_and_in_other_blocks(run, run_job):
    simulation = {"paths": 16384, "grid": "27x1M", "block_paths": 5000}
    alone = run_job(pool_job(CHAIN, [tranche(netting_set="NAKED")], simulation)).summary.iloc[0]
    together = run.summary.set_index("netting_set").loc["NAKED"]
    for column in ("cva_i", "cva_w", "cva_w_se"):
        assert alone[column] == pytest.approx(together[column], rel=1e-6)


@pytest.mark.parametrize("sampler", ["pseudo", "antithetic", "latin-hypercube"])
def test_protection_bought_from_its_own_reference_is_lost_whole(run_job, sampler):
    trade = protection("cds", "CDS", underlying="CPTY", fixed_rate=0)
    found = run_job(pool_job(CHAIN, [trade], {"sampler": sampler}, {"NS": {"counterparty": "CPTY"}})).summary
    expected = 0.6 * 0.6e6 * 0.02 / 0.05 * -np.expm1(-0.05 * 2)
    assert found.cva_w[0] == pytest.approx(expected, abs=4 * found.cva_w_se[0])


def test_a_link_on_a_counterparty_in_its_own_pool_warns_of_the_jump_it_leaves_out(run_job):
    names = [{"counterparty": "N1", "wrong_way": "alpha", "alpha": 1.4}]
    found = run_job(pool_job(CHAIN, [tranche()], counterparties=names, shocks=[]))
    assert found.summary.cva_w[0] == pytest.approx(1.4 * found.summary.cva_i[0])
    assert any("protection on its own counterparty" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"counterparties": [{"counterparty": "N1", "wrong_way": "value", "b": 1e-6}]}, "from the shock"),
        (
            {"pools": [{"pool": "P", "name": "N1", "defaulted": "yes"}, {"pool": "P", "name": "N2"}]},
            "has defaulted",
        ),
        (
            {"curves": [flat("EUR", 0), *(flat(f"N{k}", 0.1 - k / 50, "hazard") for k in range(5))]},
            'take "N4"',
        ),
    ],
)
def test_contradictions_between_the_credit_tables_are_refused(tables, words):
    with pytest.raises(InputError, match=words):
        load_book(pool_job(CHAIN, [tranche()], **tables))
