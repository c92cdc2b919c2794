import numpy as np
import pytest
from scipy import stats

from cvagraph_core.trades.forward import Forward
from tests.core.option_desk import (
    DOLLARS,
    OIL,
    RATES,
    Desk,
    assert_mean,
    assert_reference_agrees,
    model_of,
    share,
    trade_of,
)

MEAN = np.exp(-2) * np.log(100) + (1 - np.exp(-2)) * np.log(90)
VARIANCE = 0.35**2 * (1 - np.exp(-4)) / 2


def forward(**cells):
    return Forward.model_validate(
        trade_of("asian", 2, observations=1).model_dump(exclude={"payoff", "observations"})
        | {"type": "forward"}
        | cells
    )


def test_the_log_price_has_the_law_of_an_ornstein_uhlenbeck_process():
    logs = np.log(Desk(model_of(share(**OIL)), forward(), (0, 0.7, 3)).scenarios(5000).level("S", 2.0))
    assert stats.kstest(logs, stats.norm(MEAN, VARIANCE**0.5).cdf).pvalue > 0.001


def test_forwards_and_options_have_the_prices_of_schwartz_1997():
    model, price = model_of(share(**OIL)), stats.lognorm(VARIANCE**0.5, scale=np.exp(MEAN))
    assert Desk(model, forward()).npv == pytest.approx(np.exp(-0.1) * (price.mean() - 100))
    assert Desk(model, trade_of(years=2)).npv == pytest.approx(
        np.exp(-0.1) * price.expect(lambda s: 100 - s, ub=100)
    )


@pytest.mark.parametrize(
    "trade", [forward(currency="USD"), trade_of(years=2, currency="USD")], ids=["forward", "put"]
)
def test_deflated_values_are_martingales_in_a_foreign_currency_under_stochastic_rates(trade):
    model = model_of(share(currency="USD", **OIL), RATES, *DOLLARS, correlation=0.5)
    desk = Desk(model, trade, (0, 0.5, 1.5, 2, 2.5))
    scenarios = desk.scenarios(50_000)
    assert_mean((desk.values(scenarios) * scenarios.deflator(desk.context.on_grid.column))[:4], desk.npv)
    assert_reference_agrees(desk, 1e-5)
