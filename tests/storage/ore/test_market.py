"""ORE's market, read from its files, against the curves that ORE builds from them."""

import json
import os
from datetime import date

import numpy as np
import pytest

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from cvagraph_storage.job import Job
from cvagraph_storage.ore.importer import OreRun
from cvagraph_storage.ore.market.data import LONGEST_LINE, Quotes, read_data
from cvagraph_storage.ore.market.prices import equity
from cvagraph_storage.ore.market.vols import price_vols
from tests.storage.ore.ore_figures import DAYS, FIGURES
from tests.storage.ore.synthetic_curves import YIELD_CURVES, parameters
from tests.storage.ore.synthetic_run import Run, fx_forward, price_forward

ORE = json.loads(FIGURES.read_text())
AS_OF, TIMES = date(2019, 8, 29), np.array(DAYS) / 365
IN_EUR = Run.of(price_forward("GLIDER", "Equity", "GLIDER", "EUR", 98))


def imported(run, folder):
    job = OreRun(run.write(folder)).job()
    return load_book(Job.from_files(job.files)), job


def refusal(run, folder):
    with pytest.raises(InputError) as caught:
        imported(run, folder)
    return str(caught.value)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return OreRun(IN_EUR.write(tmp_path_factory.mktemp("ore")))._market


@pytest.mark.parametrize("name", YIELD_CURVES)
def test_each_kind_of_curve_is_built_as_ore_builds_it(market, name):
    curve = market.curves.curve(market.sources.entry("YieldCurves", name))
    is_approximate = name in ("USD-AVERAGE", "GBP-ON")  # as docs/ore.md says of averaging and of cutoffs
    assert curve(TIMES) == pytest.approx(ORE[name], rel=1e-6 if is_approximate else 2e-8)


@pytest.mark.parametrize("name", ["BUYER", "BANK"])
def test_survival_is_ores(market, name):
    assert market.credit(name).survival(TIMES) == pytest.approx(ORE[name], rel=2e-8)


def test_our_bootstrap_of_the_written_quotes_gives_ores_curves(tmp_path):
    book, job = imported(Run.of(fx_forward("A", "USD", 1.2), fx_forward("B", "GBP", 0.8)), tmp_path)
    market = book.model.market
    for ours, theirs in {"EUR": "EUR-ON", "USD": "USD-UNDER-EUR", "GBP": "GBP-UNDER-EUR"}.items():
        assert market.discount[ours](TIMES) == pytest.approx(ORE[theirs], rel=5e-7)
    assert market.projections["GBP-LIBOR-3M"](TIMES) == pytest.approx(ORE["GBP-3M"], rel=5e-7)
    kinds = {line.split(",")[1] for line in job.files["curves.csv"].decode().splitlines()}
    assert kinds >= {"deposit", "fra", "swap", "basis", "fx-points", "cross-currency-basis", "cds"}


def test_another_interpolation_becomes_zero_rates_with_a_warning(tmp_path):
    run = IN_EUR.changed("today.xml", '"EUR">Yield/EUR/EUR-ON', '"EUR">Yield/EUR/EUR-LINEAR')
    book, job = imported(run, tmp_path)
    assert book.model.market.discount["EUR"](TIMES) == pytest.approx(ORE["EUR-LINEAR"], rel=3e-7)
    assert any("EUR is not given by its quotes" in str(each) for each in job.remarks)


def test_the_simulations_configuration_is_the_market_and_another_for_pricing_is_warned_of(tmp_path):
    run = IN_EUR.changed("ore.xml", '"simulation">default', '"simulation">term')
    book, job = imported(run, tmp_path)
    assert book.model.market.discount["EUR"](TIMES) == pytest.approx(ORE["EUR-6M"], rel=5e-7)
    assert any("ORE prices EUR on this curve" in str(each) for each in job.remarks)


def test_the_default_configuration_stands_in_for_an_unknown_one_with_a_warning(tmp_path):
    book, job = imported(IN_EUR.changed("ore.xml", '"simulation">default', '"simulation">other'), tmp_path)
    assert book.model.market.discount["EUR"](TIMES) == pytest.approx(ORE["EUR-ON"], rel=5e-7)
    assert any("no such configuration" in str(each) for each in job.remarks)


def test_a_missing_quote_is_refused_unless_it_is_optional_or_unused(tmp_path):
    name = "IR_SWAP/RATE/EUR/2D/1D/7Y"
    run = IN_EUR.changed("market.txt", name, "OTHER").changed("market.txt", "MM/RATE/GBP", "OTHER")
    message = refusal(run, tmp_path)
    assert f"has no {name} on 2019-08-29" in message
    assert "curves.xml line" in message
    assert "GBP" not in message
    _, job = imported(run.changed("curves.xml", f"<Quote>{name}", f'<Quote optional="true">{name}'), tmp_path)
    assert name.encode() not in job.files["curves.csv"]


def test_curves_that_rest_on_each_other_are_refused(tmp_path):
    run = IN_EUR.changed("curves.xml", "<DiscountCurve>EUR-ON", "<DiscountCurve>BORROW")
    assert "EUR-ON, BORROW rest on each other" in refusal(run, tmp_path)


def test_quotes_are_those_of_the_day_and_match_wildcards(tmp_path):
    path = tmp_path / "market.txt"
    path.write_text(
        "# note\n20190829,A/1Y/X,1\n2019-08-29 A/2Y/X 2\n2019-08-29\tA/2Y/Y\t3\n2019-08-28 A/3Y/X 4\n"
    )
    quotes = Quotes([path], AS_OF)
    assert [each.value for each in quotes.matching("A/*/X")] == [1, 2]
    assert [each.value for each in quotes.matching("*2Y*")] == [2, 3]


def test_a_quote_with_two_values_keeps_the_first_and_is_warned_of_if_read(tmp_path):
    path = tmp_path / "market.txt"
    path.write_text("".join(f"20190829 {each}\n" for each in ("A 1", "B 1", "C 1", "A 2", "B 2", "C 1")))
    quotes = Quotes([path], AS_OF)
    assert (quotes.get("A").value, quotes.get("C").value) == (1, 1)
    assert [(each.row, each.column) for each in quotes.remarks()] == [(4, "A")]


def test_fixings_older_than_any_calendar_are_no_obstacle(tmp_path):
    path = tmp_path / "fixings.txt"
    path.write_text("1947-06-01 UKRPI 7.3\n2019-08-28 EUR-EONIA 0.01\n")
    assert [each.name for each in read_data([path])] == ["EUR-EONIA"]


def test_of_a_pair_that_is_quoted_both_ways_the_markets_way_holds(tmp_path):
    run = IN_EUR.changed("market.txt", "# synthetic", "2019-08-29 FX/RATE/USD/EUR 0.9")
    assert OreRun(run.write(tmp_path))._market.spot("USD") == pytest.approx(1 / 1.12)


def test_a_vols_tenor_rolls_to_a_business_day(market):
    """29 August 2020 is a Saturday, so the quote for 1Y is that of the Monday."""
    vols = price_vols(market.sources, "Equity", "GLIDER", equity(market.curves, "GLIDER"))
    assert vols.at_the_money(date(2020, 8, 31)) == pytest.approx(0.2, rel=1e-12)


def test_every_bad_line_is_named(tmp_path):
    path = tmp_path / "market.txt"
    path.write_text("2019-08-29 A nan\n2019-08-29 B 1\n2019-02-30 C 1\n2019-08-29 D\n")
    with pytest.raises(InputError) as caught:
        Quotes([path], AS_OF)
    assert [problem.row for problem in caught.value.problems] == [1, 3, 4]
    path.write_text("x" * (LONGEST_LINE + 1))
    with pytest.raises(InputError, match="longer than"):
        Quotes([path], AS_OF)


def test_a_named_file_must_be_a_plain_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    run = IN_EUR.changed("ore.xml", "market.txt", "../pipe").changed("ore.xml", "fixings.txt", "..")
    assert refusal(run, tmp_path).count("is not a plain file") == 2


def test_a_parameter_may_name_several_files(tmp_path):
    first, rest = IN_EUR.files["market.txt"].split("2019-08-29 IR_SWAP", 1)
    run = Run(IN_EUR.files | {"market.txt": first, "more.txt": "2019-08-29 IR_SWAP" + rest})
    run = run.changed("ore.xml", "market.txt", "market.txt, more.txt")
    run = run.changed("ore.xml", "<Setup>", "<Setup>" + parameters(novelty="Y"))
    book, job = imported(run, tmp_path)
    assert book.model.market.discount["EUR"](TIMES) == pytest.approx(ORE["EUR-ON"], rel=5e-7)
    assert any("novelty" in str(each) for each in job.remarks)
