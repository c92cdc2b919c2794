"""Netting set definitions and collateral balances."""

import numpy as np
import pytest

from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.problems import InputError
from cvagraph_core.valuation.dates import Timing
from cvagraph_storage.ore.netting import read_netting_sets
from tests.storage.ore.portfolios import xml


def definition(active=True, **terms):
    usual = {"Bilateral": "Bilateral", "CSACurrency": "EUR", "Index": "EUR-ESTER", "MarginPeriodOfRisk": "2W"}
    usual |= {"MarginingFrequency": {"CallFrequency": "1D", "PostFrequency": "1D"}}
    return xml("NettingSet", NettingSetId="SET", ActiveCSAFlag=active, CSADetails=usual | terms)


def held(amount):
    return {"IndependentAmount": {"IndependentAmountHeld": amount, "IndependentAmountType": "FIXED"}}


def transfers(receive, pay):
    return {"MinimumTransferAmountReceive": receive, "MinimumTransferAmountPay": pay}


@pytest.fixture
def read(tmp_path):
    def read(*definitions, balance=None):
        sets, balances = tmp_path / "netting.xml", tmp_path / "balances.xml"
        sets.write_text(xml("NettingSetDefinitions", *definitions))
        balances.write_text(
            xml("CollateralBalances", CollateralBalance=balance and {"NettingSetId": "SET"} | balance)
        )
        return read_netting_sets(sets, balances, {"SET": "CPTY"}, "EUR", {"USD": 0.5}.get)

    return read


def test_amounts_in_another_currency_are_converted_with_a_warning(read):
    terms = definition(CSACurrency="USD", ThresholdReceive=100, ThresholdPay=300, **transfers(10, 10))
    result = read(terms, balance={"Currency": "USD", "VariationMargin": -40, "InitialMargin": 0})
    amounts = {
        "threshold": "50",
        "own_threshold": "150",
        "minimum_transfer": "5",
        "balance": "-20",
        "margin_currency": "USD",
    }
    names = {"netting_set": "SET", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "2W"}
    assert result.rows == [names | amounts]
    assert [warning.file for warning in result.warnings] == ["netting.xml", "balances.xml"]


@pytest.mark.parametrize(
    ("direction", "theirs", "ours", "amount"),
    [
        ("Bilateral", 0, 0, 30),
        ("Bilateral", 50, 20, 30),
        ("Bilateral", 0, 40, -30),
        ("CallOnly", 50, 0, 30),
        ("PostOnly", 0, 20, 0),
    ],
)
def test_collateral_is_the_credit_support_amount(read, direction, theirs, ours, amount):
    [row] = read(
        definition(Bilateral=direction, ThresholdReceive=theirs, ThresholdPay=ours, **held(amount))
    ).rows
    value = np.linspace(-200, 200, 41)
    csa = Csa(NettingSet.model_validate(row), 0.0, Timing(), 10.0)
    expected = (direction != "PostOnly") * np.maximum(value + amount - theirs, 0)
    expected += (direction != "CallOnly") * np.minimum(value + amount + ours, 0)
    assert csa.at(np.ones(41), SetValues(value, value)).collateral == pytest.approx(expected)


def test_each_sides_minimum_and_spread_and_the_frequency_of_calls_are_carried(read):
    weekly = {"CallFrequency": "1W", "PostFrequency": "1W"}
    spreads = {"CollateralCompoundingSpreadReceive": 0.002, "CollateralCompoundingSpreadPay": 0}
    result = read(definition(MarginingFrequency=weekly, **transfers(100, 0), **spreads))
    terms = NettingSet.model_validate(*result.rows)
    assert (terms.minimums, terms.spreads, terms.call_days, result.warnings) == ((100, 0), (0.002, 0), 5, [])


def test_the_terms_of_an_inactive_csa_play_no_part(read):
    result = read(definition(False, ApplyInitialMargin=True, Unheard="of"))
    assert (result.rows, result.refused, result.warnings) == (
        [{"netting_set": "SET", "counterparty": "CPTY"}],
        {},
        [],
    )


REFUSED = {
    "above the threshold": held(30) | {"ThresholdReceive": 10},
    "must not be negative": {"ThresholdPay": -1},
    "Rounding": {"Rounding": 1000},
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_term_that_would_change_the_figures_refuses_its_set(read, reason):
    result = read(definition(**REFUSED[reason]))
    [problem] = result.refused["SET"]
    assert result.rows == []
    assert reason in str(problem)
    assert str(problem).startswith(f"netting.xml line {problem.row}, netting set SET")


WARNED = {
    "initial margin": definition(ApplyInitialMargin=True),
    "differ in frequency": definition(MarginingFrequency={"CallFrequency": "1W", "PostFrequency": "1D"}),
    "does not define SET": "",
}


@pytest.mark.parametrize("reason", WARNED)
def test_a_term_that_hardly_changes_them_draws_a_warning(read, reason):
    result = read(WARNED[reason])
    [warning] = result.warnings
    assert len(result.rows) == 1
    assert reason in warning.message


def test_a_set_that_is_defined_twice_is_refused(read):
    with pytest.raises(InputError, match="SET is also on line 1"):
        read(definition(), definition(False))
