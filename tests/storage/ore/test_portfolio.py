"""What a portfolio's reader refuses, warns of and asks of the market."""

from datetime import date

import pytest

from cvagraph_core.problems import InputError
from cvagraph_storage.ore.portfolio import FxFixing, Setting, read_portfolio
from cvagraph_storage.ore.xml import read_xml
from tests.storage.ore import portfolios as ore
from tests.storage.ore.portfolios import AS_OF, TRADES, fixed, floating, option, rules, swap, trade, xml


@pytest.fixture
def read(tmp_path):
    def read(text=None, setting=None, **trades):
        path = tmp_path / "portfolio.xml"
        path.write_text(text or ore.portfolio(**trades))
        return read_portfolio([path], setting or Setting(AS_OF))

    return read


REFUSED = {
    "issuer's credit risk": trade("Bond", SecurityId="B"),
    "no coupon pays a swap rate": swap(ore.leg("CMS")),
    '"Wish" trades are not supported': trade("Wish", Size=1),
    "FixingSchedule: It is not supported": swap(floating(coupon={"FixingSchedule": {"Rules": rules()}})),
    "attribute unit": swap(fixed(rates=xml('Rate unit="bp"', "300"))),
    "quanto": swap(ore.leg("Floating", FloatingLegData={"Index": "USD-SOFR"})),
    "compounded in advance": ore.sofr(IsInArrears=False),
    "compounded daily": ore.sofr(IncludeSpread=True, **ore.SPREAD),
    "each day's rate": ore.sofr(Caps={"Cap": 0.05}, LocalCapFloor=True),
    "within a period": swap(fixed(StrictNotionalDates=True)),
    "changes sign": swap(fixed(Notionals={"Notional": [1, -1]})),
    "only on a fixed leg": swap(
        floating(Amortizations={"AmortizationData": {"Type": "Annuity", "Value": 1}})
    ),
    "without bound": ore.amortising("RelativeToPreviousNotional", -1e17),
    "they must rise": swap(fixed(rates=ore.stepped("Rate", 0, _2027_01_01=0.01, _2026_01_01=0.02))),
    "more than 5,000 periods": swap(fixed(rules("1971-01-01", "2190-01-01", "1D"))),
    "not after StartDate": swap(fixed(rules(end="2020-01-01"))),
    "make no schedule": swap(fixed(rules(FirstDate="2040-01-01"))),
    "another part ends": swap(fixed([rules(), rules("2026-02-17")])),
    "1 payment dates for 8 periods": swap(fixed(PaymentDates={"PaymentDate": "2029-03-01"})),
    "pays nothing": swap(fixed(Notionals={"Notional": 0})),
    "a final exchange": ore.resetting(9e6, final=False),
    "American swaptions": ore.swaption(option(Style="American")),
    "Exercise fees": ore.swaption(option(ExerciseFees={"ExerciseFee": 5})),
    "Steps are not supported on a swaption": ore.swaption(option(), {"rates": [0.01, 0.02]}),
    "the same notionals": ore.swaption(option(), {"Notionals": {"Notional": 5e6}}),
    "follow one rule": ore.swaption(option(), schedule={"FirstDate": "2026-07-01", "LastDate": "2030-07-01"}),
    "ExerciseData": trade("FxOption", OptionData=option(ExerciseData={"Date": AS_OF}), **ore.EURUSD),
    "A payment on 2027-01-01": trade(
        "FxOption", OptionData=option(PaymentData={"Dates": {"Date": "2027-01-01"}}), **ore.EURUSD
    ),
    "a third currency": trade(
        "FxForward", ValueDate="2026-03-16", SettlementData={"Currency": "GBP"}, **ore.EURUSD
    ),
    "only at expiry": trade(
        "FxBarrierOption",
        OptionData=option(),
        BarrierData=ore.barrier("UpAndIn", 1.2, Style="European"),
        **ore.EURUSD,
    ),
    "strike in another currency": trade(
        "EquityOption", OptionData=option(), StrikeCurrency="USD", **ore.ACME
    ),
    "prices of futures": ore.commodity_swap(PriceType="FutureSettlement"),
    "no premium accrues": ore.cds(SettlesAccrual=False),
    "own discounting": swap(fixed(), envelope={"AdditionalFields": {"discount_curve": "X"}}),
    "is with CPTY, not OTHER": swap(fixed(), envelope={"CounterParty": "OTHER"}),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_trade_that_cannot_be_stated_is_refused_alone_and_with_its_reason(read, reason):
    result = read(GOOD=swap(fixed()), BAD=REFUSED[reason])
    [refused], [kept] = result.refused, result.trades
    assert (kept.trade_id, refused.trade_id, refused.netting_set) == ("GOOD", "BAD", "SET")
    assert reason in str(refused.problems[0])
    assert result.needed("currency") == ["EUR"]


def test_every_unknown_element_is_listed_at_its_line(read):
    text = ore.portfolio(A=swap(fixed(Colour="red"), floating(Shape="round")))
    [refused] = read(text).refused
    for problem, tag in zip(refused.problems, ["Colour", "Shape"], strict=True):
        assert f"<{tag}>" in text.splitlines()[problem.row - 1]
        assert str(problem).startswith(f"portfolio.xml line {problem.row}, trade A, {tag}: ")


def test_ids_must_be_given_and_distinct(read):
    body = swap(fixed())
    result = read(xml("Portfolio", xml('Trade id="A"', body), xml('Trade id="A"', body), xml("Trade", body)))
    assert [each.problems[0].message[:16] for each in result.refused] == [
        "An earlier trade",
        "It has no id. Ad",
    ]


def test_a_file_of_something_else_is_refused(read):
    with pytest.raises(InputError, match="should hold Portfolio"):
        read("<Conventions/>")


def test_empty_tags_and_older_spellings_change_nothing(read):
    plain = ore.cap(Caps={"Cap": 0.02}, **ore.PREMIUM)
    leg = floating(
        rules(EndOfMonth="", FirstDate="", Convention="Modified Following"), Amortizations="", Payer=False
    )
    premium = {f"Premium{tag}": cell for tag, cell in ore.PREMIUM["Premiums"]["Premium"].items()}
    older = trade("CapFloor", leg, LongShort="Long", CapRates={"Rate": 0.02}, FloorRates="", **premium)
    [one], [other] = read(A=plain).trades, read(A=older.replace("2025-02-17", "20250217")).trades
    assert (one.row, one.legs) == (other.row, other.legs)


WARNED = {
    "moves some dates": ore.swaption(option(Settlement="Physical"), {"PaymentLag": 2}),
    "par yield": ore.swaption(option(SettlementMethod="ParYieldCurve")),
    "are left out": ore.swaption(option(days=["2026-03-16", "2030-09-16"], Style="Bermudan")),
    "pay at expiry": trade(
        "FxOption", OptionData=option(PaymentData={"Dates": {"Date": "2026-03-18"}}), **ore.EURUSD
    ),
    "not to have been hit": trade(
        "FxTouchOption",
        OptionData=option(),
        BarrierData=ore.barrier("UpAndIn", 1.2),
        StartDate="2024-01-01",
        **ore.PAYOFF,
    ),
    "No dividend is counted": ore.equity_swap(schedule=rules("2024-08-19", "2025-02-19"), ReturnType="Total"),
    "differ from ORE's": ore.cds(rules(tenor="3M")),
    "netting set of its own": swap(fixed(), envelope={"NettingSetId": ""}),
}


@pytest.mark.parametrize("reason", WARNED)
def test_an_approximation_draws_one_warning_for_all_its_trades(read, reason):
    result = read(A=WARNED[reason], B=WARNED[reason])
    [warning] = map(str, result.warnings)
    assert len(result.trades) == 2
    assert all(part in warning for part in ("trade A", reason, "1 more"))


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        (
            "reset",
            "currency EUR, currency USD, fx-index FX-ECB-EUR-USD, fx-pair USDEUR, index EUR-EURIBOR-6M",
        ),
        ("collar", "cap-vol EUR, currency EUR, index EUR-EURIBOR-6M"),
        ("payer swaption", "currency EUR, currency SEK, index SEK-STIBOR-3M, swaption-vol SEK"),
        ("no-touch", "currency EUR, currency USD, fx-pair EURUSD, fx-vol EURUSD"),
        ("equity put", "currency EUR, equity ACME, equity-vol ACME"),
        ("commodity swap", "commodity OIL, currency USD"),
        ("index cds", "credit ISSUER_5Y, currency EUR"),
    ],
)
def test_a_trade_names_the_market_that_it_needs(read, name, needs):
    [imported] = read(A=TRADES[name]).trades
    assert ", ".join(map(" ".join, sorted(imported.needs))) == needs


def test_a_reset_is_fixed_by_its_index_before_its_pair(read):
    fixings = {"FX-ECB-EUR-USD": FxFixing(1, "TARGET"), "USDEUR": FxFixing(0, "US")}
    [leg] = read(setting=Setting(AS_OF, fixings), A=TRADES["reset"]).leg_rows()
    assert (leg["price_lag"], leg["price_calendar"]) == ("1", "TARGET")


def test_listed_dates_keep_off_the_jobs_own_holidays(read):
    setting = Setting(AS_OF, holidays={"TARGET": [date(2025, 10, 20)]})
    [leg] = read(setting=setting, A=TRADES["first and last date"]).leg_rows()
    assert leg["dates"].split()[:2] == ["2025-02-17", "2025-10-21"]


def test_additional_fields_become_labels(read):
    result = read(A=swap(fixed(), envelope={"AdditionalFields": {"Desk": "Rates", "notional": "large"}}))
    assert result.labels == ["ore_desk", "ore_notional"]
    assert [result.trades[0].row[label] for label in result.labels] == ["Rates", "large"]


def test_mutual_breaks_within_a_trades_life_are_optional_breaks(read):
    days = {"Dates": {"Dates": {"Date": ["2024-02-17", "2027-02-17", "2028-02-17", "2030-02-17"]}}}
    actions = xml("TradeActions", TradeAction={"Type": "Break", "Owner": "Mutual", "Schedule": days})
    [row] = read(A=swap(fixed(), extra=actions)).trade_rows()
    assert (row["break_date"], row["break_type"]) == ("2027-02-17 2028-02-17", "optional")


def test_an_overnight_leg_pays_on_its_indexs_calendar(read, tmp_path):
    path = tmp_path / "conventions.xml"
    path.write_text(xml("OvernightIndex", FixingCalendar="JP", DayCounter="A360", SettlementDays=0))
    result = read(
        setting=Setting(AS_OF, index_conventions={"EUR-OWN": read_xml(path)}),
        A=swap(floating(index="CHF-TOIS")),
        B=swap(floating(index="EUR-OWN")),
    )
    assert [leg["payment_calendar"] for leg in result.leg_rows()] == ["CH", "JP"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("payer swaption", "par yield"),
        ("total return of many periods", "interest on the dividends"),
        ("observation shift", "shifted window"),
        ("short receiver swaption", None),
        ("total return", None),
        ("lookback", None),
    ],
)
def test_a_trade_that_ore_values_in_another_way_is_warned_of(read, name, words):
    messages = [each.message for each in read(A=TRADES[name]).warnings]
    assert [words in message for message in messages] == ([True] if words else [])
