import numpy as np
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from tests.jobs import ALL_FACTORS, CORRELATIONS, DOLLAR, EUR_RATES, US_SHARE, USD_RATES, small_job, swap

PATHS = 40_000


def simulate(factors=ALL_FACTORS, correlations=CORRELATIONS, paths=PATHS, grid="2x5Y"):
    simulation = {"grid": grid, "sampler": "pseudo"}
    job = small_job([swap()], simulation, factors=factors, correlations=correlations)
    return load_book(job).simulator(range(paths))


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(expected, abs=4 * samples.std() / np.sqrt(len(samples)))


@pytest.mark.parametrize("time", [3.3, 10.0])
def test_deflated_tradables_are_martingales_even_on_five_year_steps(time):
    stepped = [f | {"vol": f"2Y:{f['vol']} 20Y:{1.3 * f['vol']}"} for f in ALL_FACTORS]
    scenarios = simulate(stepped)
    deflator, dollar = scenarios.deflator(time), scenarios.level("USDEUR", time)
    assert_mean(deflator, np.exp(-0.03 * time))
    assert_mean(deflator * scenarios.bond("EUR", time, 15.0), np.exp(-0.03 * 15))
    assert_mean(deflator * dollar * scenarios.bond("USD", time, 15.0), 0.9 * np.exp(-0.04 * 15))
    assert_mean(deflator * scenarios.level("S", time), 100)
    assert_mean(deflator * dollar * scenarios.level("U", time), 45 * np.exp(-0.02 * time))


def test_a_foreign_share_and_rate_have_the_textbook_quanto_drifts():
    pairs = [pair for pair in CORRELATIONS if "USDEUR" in pair.values() and "EUR" not in pair.values()]
    share = simulate([DOLLAR, US_SHARE], pairs[1:]).level("U", 5.0)
    assert_mean(np.log(share / 50), (0.04 - 0.02 + 0.4 * 0.1 * 0.25 - 0.25**2 / 2) * 5)
    rate, reach = simulate([USD_RATES, DOLLAR], pairs[:1]).level("USD", 10.0), (1 - np.exp(-0.5)) / 0.05
    assert_mean(rate, 0.04 + (0.012 * reach) ** 2 / 2 - 0.3 * 0.012 * 0.1 * reach)


def test_bonds_are_quantlibs_for_the_paths_short_rate():
    scenarios = simulate([EUR_RATES], [], paths=5)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(15, 1, 2025), 0.03, ql.Actual365Fixed()))
    model = ql.HullWhite(curve, 0.03, 0.01)
    expected = [model.discountBond(4.0, 12.0, rate) for rate in scenarios.level("EUR", 4.0)]
    assert scenarios.bond("EUR", 4.0, 12.0) == pytest.approx(expected, rel=1e-9)


def test_either_quotation_of_an_exchange_rate_gives_the_same_law():
    inverted = simulate([{"factor": "EURUSD", "model": "fx", "spot": 1 / 0.9, "vol": 0.1}], [])
    assert_mean(inverted.level("USDEUR", 5.0), 0.9 * np.exp(-0.01 * 5))
    assert np.log(inverted.level("EURUSD", 5.0)).std() == pytest.approx(0.1 * 5**0.5, rel=4 / PATHS**0.5)


def test_under_the_real_world_measure_expected_levels_grow_at_their_drifts():
    drifts = {"EUR": 0.002, "USDEUR": -0.03, "U": 0.1}
    scenarios = simulate([f | {"drift": drifts.get(f["factor"])} for f in ALL_FACTORS])
    real = scenarios.under_real_world()
    assert_mean(real.level("USDEUR", 7.0), 0.9 * np.exp(-0.03 * 7))
    assert_mean(real.level("U", 7.0), 50 * np.exp(0.1 * 7))
    moved = real.level("EUR", 7.0) - scenarios.level("EUR", 7.0)
    assert moved == pytest.approx(0.002 * (1 - np.exp(-0.21)) / 0.03)
