"""Which method takes a trade."""

import pytest

from cvagraph_core.valuation.method import METHODS, Method, choose_methods
from tests.core.option_desk import model_of, share, trade_of


@pytest.mark.parametrize(("name", "priority", "chosen"), [("z", 1, "z"), ("a", -1, "european")])
def test_of_two_methods_that_accept_a_trade_the_higher_priority_takes_it(monkeypatch, name, priority, chosen):
    rival = type("Rival", (Method,), {"priority": priority, "accepts": lambda *_: True})
    monkeypatch.setitem(METHODS._entries, name, rival)
    assert choose_methods([trade_of()], model_of(share())) == [chosen]
