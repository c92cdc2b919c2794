"""Damaged input gives located errors, never a traceback."""

import re
from contextlib import suppress
from random import Random

import pytest

from cvagraph.importing.ore import import_ore
from cvagraph_core.problems import InputError
from cvagraph_storage.ore.netting import read_netting_sets
from cvagraph_storage.ore.portfolio import Setting, read_portfolio
from tests.storage.ore import synthetic_run
from tests.storage.ore.damage import damaged_lines, damaged_xml
from tests.storage.ore.portfolios import AS_OF, TRADES, portfolio, xml
from tests.storage.ore.test_netting import definition, held, transfers


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_trade_is_imported_with_finite_numbers_or_refused(tmp_path, seed):
    random, path, outcomes = Random(seed), tmp_path / "portfolio.xml", set()
    for body in TRADES.values():
        path.write_text(portfolio(A=damaged_xml(body, random)), "utf-8")
        with suppress(InputError):
            result = read_portfolio([path], Setting(AS_OF))
            outcomes.add(bool(result.trades))
            assert len(result.trades) + len(result.refused) >= 1
            assert all(problem.row for trade in result.refused for problem in trade.problems)
            for row in (*result.trade_rows(), *result.leg_rows()):
                cells = (cell for column, cell in row.items() if column not in ("netting_set", "underlying"))
                assert not re.search(r"\b(nan|inf)\b", " ".join(cells))
    assert outcomes == {True, False}


def test_a_damaged_netting_set_is_imported_or_refused(tmp_path):
    random, path = Random(1), tmp_path / "netting.xml"
    text = xml("NettingSetDefinitions", definition(ThresholdReceive=50, **held(30), **transfers(5, 5)))
    for _ in range(200):
        path.write_text(damaged_xml(text, random), "utf-8")
        with suppress(InputError):
            result = read_netting_sets(path, None, {"SET": "CPTY"}, "EUR", lambda _: 2.0)
            assert len(result.rows) + len(result.refused) == 1


WHOLE = synthetic_run.Run.of(
    synthetic_run.fx_forward("FX", "USD", 1.2),
    synthetic_run.price_forward("EQUITY", "Equity", "KITE", "USD", 50),
    netting=synthetic_run.csa("SET"),
)


@pytest.mark.parametrize("file", WHOLE.files)
def test_a_run_with_a_damaged_file_becomes_a_job_or_is_refused_with_a_place(tmp_path, file):
    random, damaged = Random(file), damaged_xml if file.endswith(".xml") else damaged_lines
    for _ in range(2):
        text = damaged(damaged(WHOLE.files[file], random), random)
        try:
            assert import_ore(synthetic_run.Run(WHOLE.files | {file: text}).write(tmp_path), True).book.trades
        except InputError as error:
            assert error.problems
            assert all(problem.file and problem.message for problem in error.problems)
