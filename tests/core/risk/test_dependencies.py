"""Which trades a move of the market is felt by."""

import pytest

from cvagraph.book.book import load_book
from cvagraph_core.risk.dependencies import DependencyIndex, MarketMoves
from cvagraph_core.risk.shifts import MarketState
from tests.jobs import forward, small_job, swap, trade

FRA = trade("fra", "FRA", side="pay", index="EURIBOR-6M", fixed_rate=0.03, notional=1e6)
FRA |= {"start": "2026-01-15", "maturity": "2026-07-15"}
CSA = {"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "2W"}


def is_felt(row, name, beyond, **tables):
    """Whether the trade's set feels a curve or factor that differs only beyond that time."""
    book = load_book(small_job([row], **tables))
    index = DependencyIndex(
        MarketState(book.model, book.counterparties),
        book.netting_sets.values(),
        book.trades,
        book.requirements,
    )
    return index.sets(MarketMoves({name: beyond}, {}, frozenset(), frozenset())) == {"NS"}


@pytest.mark.parametrize(
    ("row", "name", "felt", "unfelt"),
    [
        (FRA, "EURIBOR-6M", 1.49, 1.52),
        (swap(payment_lag=30), "EUR", 5.08, 5.1),
        (forward(), "EUR", 1.99, 2.01),
        (forward(maturity="2025-01-15"), "S", 0.0, 0.01),
    ],
)
def test_a_trade_feels_a_curve_as_far_as_it_reads_it(row, name, felt, unfelt):
    assert is_felt(row, name, felt)
    assert not is_felt(row, name, unfelt)


def test_a_trade_does_not_feel_what_it_does_not_name():
    assert not is_felt(FRA, "EURIBOR-3M", 0.0)
    assert not is_felt(FRA, "S", 0.0)


def test_collateral_is_discounted_for_a_margin_period_after_the_last_payment():
    assert is_felt(forward(), "EUR", 2.03, netting_sets=[CSA])
    assert not is_felt(forward(), "EUR", 2.05, netting_sets=[CSA])
