"""A synthetic book shaped like a dealer's: 11 currencies, a fifth in options, two thirds under a CSA.

python -m benchmarks.dealer_book FOLDER [--trades N] [--equities N] [--paths N] [--seed N] [--products ...]

The mix of products and the market are a judgement, not a survey.
"""

import argparse
import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from itertools import combinations
from pathlib import Path
from random import Random

from benchmarks.flat_book import AS_OF, write_table
from cvagraph.samples.synthetic import basel_classes

Row = dict[str, object]


@dataclass(frozen=True)
class Currency:
    code: str
    index: str
    rate: float
    per_euro: float
    weight: int
    """Per cent of the trades."""


EURO = Currency("EUR", "EURIBOR-6M", 0.025, 1.0, 30)
FOREIGN = (
    Currency("USD", "SOFR", 0.042, 1.03, 30),
    Currency("GBP", "SONIA", 0.043, 0.84, 10),
    Currency("JPY", "TONA", 0.009, 161.0, 8),
    Currency("CHF", "SARON", 0.004, 0.94, 4),
    Currency("CAD", "CORRA", 0.029, 1.48, 4),
    Currency("AUD", "BBSW-6M", 0.042, 1.66, 4),
    Currency("SEK", "STIBOR-3M", 0.025, 11.5, 3),
    Currency("NOK", "NIBOR-6M", 0.041, 11.7, 3),
    Currency("DKK", "CIBOR-6M", 0.024, 7.46, 2),
    Currency("PLN", "WIBOR-6M", 0.052, 4.26, 2),
)
CURRENCIES = (EURO, *FOREIGN)
GRID = "12x1M, 16x3M, 50x6M"
TRADES_PER_SET, CREDIT_NAMES, RECOVERY = 100, 200, 0.4
CSA = {"collateral": "two-way", "minimum_transfer": 250_000, "margin_period": "14D"}
RATE_VOL, MEAN_REVERSION, FX_VOL = 0.009, 0.03, 0.09
CORRELATION_WITHIN, CORRELATION_ACROSS = {"hull-white": 0.5, "fx": 0.4, "gbm": 0.45}, 0.1
OIL = {
    "factor": "OIL",
    "model": "ou",
    "currency": "USD",
    "spot": "80",
    "vol": "0.35",
    "mean_reversion": "0.5",
}
RATE_YEARS, CREDIT_YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 30), (1, 3, 5, 10)


class TradeDraws(Random):
    """Each public method draws the cells of one product."""

    equities = 1

    def swap(self) -> Row:
        currency = self._currency()
        terms = self._seasoned(currency, (2, 3, 5, 5, 7, 10, 10, 15, 20, 30))
        return terms | {"type": "swap", "side": self._pay_or_receive(), "fixed_rate": self._rate(currency)}

    def stepped_swap(self) -> Row:
        return (terms := self.swap()) | steps(terms)

    def bespoke_swap(self) -> Row:
        """With one of the terms that a loan's hedge has."""
        terms = self.swap()
        is_overnight, maturity = "-" not in str(terms["index"]), date.fromisoformat(str(terms["maturity"]))
        on_index: list[Row] = (
            [{"lookback": 5}, {"lockout": 2}, {"averaging": "yes"}]
            if is_overnight
            else [{"in_arrears": "yes"}]
        )
        fee = f"{self._day(0, 0.3)}:{round(self.gauss(0, 1e-3) * float(str(terms['notional'])))}"
        return terms | self.choice(
            [
                *on_index,
                {"floor": 0},
                {"gearing": 1.5},
                {"fees": fee},
                {"break_date": AS_OF + (maturity - AS_OF) / 2},
            ]
        )

    def compounding_swap(self) -> Row:
        """A zero-coupon fixed leg, against EURIBOR that is paid yearly."""
        start, (first, second) = self._day(0, 0.5), self.sample(["pay", "receive"], 2)
        both = self._on_index(EURO, start, self.choice([2, 5, 10]))
        fixed = {"type": "fixed", "side": first, "index": "", "rate": self._rate(EURO), "period": "1Y"}
        fixed |= {"day_count": "30/360", "payment_period": "maturity", "compounding": "annual"}
        floating = {"type": "floating", "side": second, "payment_period": "1Y", "compounding": "flat"}
        return {"type": "legs", "legs": [both | fixed, both | floating]}

    def cap(self) -> Row:
        currency, kind = self._currency(), self.choice(["cap", "floor"])
        terms = {"type": kind, "side": self._long_or_short(), "strike": self._rate(currency)}
        return self._seasoned(currency) | terms

    def cross_currency(self) -> Row:
        other, euros = self._currency(FOREIGN), self._size()
        return self._seasoned(EURO) | {
            "type": "cross-currency-swap",
            "side": self._pay_or_receive(),
            "notional": euros,
            "other_currency": other.code,
            "other_index": other.index,
            "other_notional": round(euros * other.per_euro),
        }

    def resetting_cross_currency(self) -> Row:
        return self.cross_currency() | {"fx_reset": "yes"}

    def swaption(self, bermudan: bool = False) -> Row:
        currency, start, years = self._currency(), self._day(0.1, 7), self.choice([2, 5, 10, 10, 20])
        exercises = [_years_after(start, year) for year in range(years)] if bermudan else [start]
        return self._on_index(currency, exercises[0], years) | {
            "type": "swaption",
            "side": self._long_or_short(),
            "fixed_rate": self._rate(currency),
            "payoff": self.choice(["payer", "receiver"]),
            "exercises": " ".join(map(str, exercises)),
        }

    def fx_forward(self) -> Row:
        return self._on_euro(self._currency(FOREIGN)) | {"type": "forward"}

    def fx_swap(self) -> Row:
        terms = self.fx_forward() | {"type": "fx-swap"}
        return terms | {"start": self._day(0, 0.08), "near_strike": terms["strike"]}

    def ndf(self) -> Row:
        return self.fx_forward() | {"type": "ndf", "settlement_currency": EURO.code}

    def cash_flow(self) -> Row:
        terms = {"type": "cash-flow", "side": self._pay_or_receive(), "currency": EURO.code}
        return terms | {"notional": self._size() / 100, "maturity": self._day(0, 2)}

    def fx_option(self) -> Row:
        return self._on_euro(self._currency(FOREIGN)) | self._call_or_put("option")

    def fx_barrier(self) -> Row:
        currency = self._currency(FOREIGN)
        barrier = {"knock": "down-and-out", "barrier": round(0.88 * currency.per_euro, 4), "observations": 24}
        return self._on_euro(currency) | self._call_or_put("barrier") | barrier

    def fx_double_barrier(self) -> Row:
        """Watched at all times, with a rebate, and a premium that is still to be paid."""
        currency = self._currency(FOREIGN)
        terms, spot = self._on_euro(currency) | self._call_or_put("barrier"), currency.per_euro
        levels = {
            "barrier": round(0.85 * spot, 4),
            "upper_barrier": round(1.15 * spot, 4),
            "rebate": round(spot / 500, 5),
        }
        premium = {"premium": round(spot * self._size() / 100), "premium_date": AS_OF + timedelta(2)}
        return terms | {"knock": "double-out", "observations": "continuous"} | levels | premium

    def equity_swap(self) -> Row:
        start = self._day(0, 0.1)
        terms = self._on_equity() | self._on_index(EURO, start, self.choice([1, 2]))
        return terms | {"type": "equity-swap", "strike": "", "fixed_period": "6M", "spread": 0.004}

    def commodity_swap(self) -> Row:
        start = date(AS_OF.year, self.randint(2, 12), 1)
        terms = self._outright(
            FOREIGN[0], OIL["factor"], self._size() / 1000, _years_after(start, 1) - timedelta(1)
        )
        return terms | {"type": "commodity-swap", "start": start, "strike": round(self.uniform(70, 90))}

    def equity_option(self, exercises: str = "") -> Row:
        return self._on_equity() | self._call_or_put("option") | {"exercises": exercises}

    def asian(self) -> Row:
        return self._on_equity() | self._call_or_put("asian") | {"observations": 12}

    def cds(self) -> Row:
        maturity = date(AS_OF.year + self.randint(1, 5), self.choice([6, 12]), 20)
        terms = self._outright(EURO, f"NAME{self.randrange(CREDIT_NAMES)}", self._size(), maturity)
        return terms | {"type": "cds", "fixed_rate": 0.01}

    def skewed(self, count: int) -> int:
        """A number below `count`. The first few take much of the business."""
        return int(count * self.random() ** 2)

    def _seasoned(self, currency: Currency, lives: tuple[int, ...] = (3, 5, 5, 7, 10)) -> Row:
        years = self.choice(lives)
        return self._on_index(currency, self._day(-0.8 * years, 0), years)

    def _on_index(self, currency: Currency, start: date, years: int) -> Row:
        return {
            "currency": currency.code,
            "index": currency.index,
            "notional": self._size() * currency.per_euro,
            "start": start,
            "maturity": _years_after(start, years),
        }

    def _on_euro(self, currency: Currency) -> Row:
        terms = self._outright(currency, f"EUR{currency.code}", self._size(), self._day(0.1, 2))
        return terms | {"strike": round(currency.per_euro * self.uniform(0.93, 1.07), 4)}

    def _on_equity(self) -> Row:
        equity = f"EQUITY{self.skewed(self.equities)}"
        terms = self._outright(EURO, equity, self._size() / 100, self._day(0.1, 3))
        return terms | {"strike": round(self.uniform(80, 120))}

    def _outright(self, currency: Currency, underlying: str, notional: float, maturity: date) -> Row:
        terms = {"currency": currency.code, "underlying": underlying, "notional": notional}
        return terms | {"side": self._long_or_short(), "maturity": maturity}

    def _currency(self, among: tuple[Currency, ...] = CURRENCIES) -> Currency:
        return self.choices(among, [currency.weight for currency in among])[0]

    def _size(self) -> float:
        """In euros, with a median of about nine million."""
        return round(self.lognormvariate(16, 1), -4)

    def _rate(self, currency: Currency) -> float:
        return round(self.gauss(currency.rate, 0.007), 5)

    def _day(self, earliest: float, latest: float) -> date:
        return AS_OF + timedelta(round(365 * self.uniform(earliest, latest)))

    def _long_or_short(self) -> str:
        return self.choice(["long", "short"])

    def _pay_or_receive(self) -> str:
        return self.choice(["pay", "receive"])

    def _call_or_put(self, kind: str) -> Row:
        return {"type": kind, "payoff": self.choice(["call", "put"])}


def steps(swap: Row) -> Row:
    """Halfway through, the notional falls and the rate rises."""
    start, maturity = (date.fromisoformat(str(swap[column])) for column in ("start", "maturity"))
    day, notional, rate = (
        start + (maturity - start) / 2,
        float(str(swap["notional"])),
        float(str(swap["fixed_rate"])),
    )
    return {"notionals": f"{day}:{0.6 * notional:.0f}", "fixed_rates": f"{day}:{rate + 0.005:.5f}"}


MIX = {
    "swap": (43, TradeDraws.swap),
    "stepped-swap": (4, TradeDraws.stepped_swap),
    "bespoke-swap": (2, TradeDraws.bespoke_swap),
    "compounding-swap": (0.5, TradeDraws.compounding_swap),
    "fx-forward": (17.5, TradeDraws.fx_forward),
    "fx-swap": (3, TradeDraws.fx_swap),
    "ndf": (1, TradeDraws.ndf),
    "cash-flow": (0.2, TradeDraws.cash_flow),
    "cross-currency": (1, TradeDraws.cross_currency),
    "resetting-cross-currency": (2, TradeDraws.resetting_cross_currency),
    "equity-swap": (0.5, TradeDraws.equity_swap),
    "commodity-swap": (0.3, TradeDraws.commodity_swap),
    "cap": (4, TradeDraws.cap),
    "swaption": (4, TradeDraws.swaption),
    "bermudan-swaption": (1, partial(TradeDraws.swaption, bermudan=True)),
    "fx-option": (6, TradeDraws.fx_option),
    "fx-barrier": (0.7, TradeDraws.fx_barrier),
    "fx-double-barrier": (0.3, TradeDraws.fx_double_barrier),
    "equity-option": (4, TradeDraws.equity_option),
    "equity-american": (1, partial(TradeDraws.equity_option, exercises="american")),
    "asian": (0.5, TradeDraws.asian),
    "cds": (3.5, TradeDraws.cds),
}
"""By product: its per cent of the trades, and how one is drawn."""


def write_job(
    folder: Path,
    trades: int = 100_000,
    equities: int = 200,
    paths: int = 4096,
    seed: int = 1,
    products: Collection[str] = tuple(MIX),
) -> Path:
    """`seed` draws the book and its market. The `products` keep their proportions to each other."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(
        f'# Synthetic.\nas_of = {AS_OF}\ncurrency = "EUR"\n\n[simulation]\npaths = {paths}\ngrid = "{GRID}"\n'
    )
    sets = max(trades // TRADES_PER_SET, 1)
    counterparties = [f"CP{number}" for number in range(sets)]
    credit_names = [f"NAME{number}" for number in range(CREDIT_NAMES) if "cds" in products]
    factors = _factors(equities, Random(f"vols {seed}")) + (
        [dict(OIL)] if "commodity-swap" in products else []
    )
    rows = _trades(trades, sets, equities, seed, products)
    legs = [{"trade_id": row["trade_id"]} | leg for row in rows for leg in row.pop("legs", ())]
    tables = {
        "trades": rows,
        "legs": legs,
        "netting_sets": [
            {"netting_set": f"SET{number}", "counterparty": name} | (CSA if number % 3 < 2 else {})
            for number, name in enumerate(counterparties)
        ],
        "counterparties": [
            {"counterparty": name, "recovery": RECOVERY} | basel_classes(k, k % 3 > 0)
            for k, name in enumerate(counterparties)
        ],
        "classifications": [
            *(
                {"name": name, "basel_sector": "3", "basel_rating": ("A", "BB")[k % 2]}
                for k, name in enumerate(credit_names)
            ),
            *(
                {"name": row["factor"], "equity_bucket": 5 + k % 4}
                for k, row in enumerate(factors)
                if row["model"] == "gbm"
            ),
            *({"name": row["factor"], "commodity_bucket": 2} for row in factors if row["model"] == "ou"),
        ],
        "curves": _rate_curves() + _credit_curves(counterparties + credit_names, Random(f"spreads {seed}")),
        "factors": factors,
        "correlations": [_correlation(*pair) for pair in combinations(factors, 2)],
        "fixings": [
            {"index": name, "date": day, "value": value}
            for name, value in (
                *((currency.index, currency.rate) for currency in CURRENCIES),
                *((f"EUR{currency.code}", currency.per_euro) for currency in FOREIGN),
            )
            for day in past_weekdays()
        ],
    }
    for name, rows in tables.items():
        write_table(folder / f"{name}.csv", rows)
    return folder


def zero_rate(currency: Currency, years: int, projects: bool) -> float:
    """Of the discount curve, or of the index's."""
    return round(currency.rate + (0.001 if projects else 0.0) + 0.002 * math.sqrt(years / 30), 6)


def past_weekdays() -> list[date]:
    """The days that have fixings."""
    days = (AS_OF - timedelta(back) for back in range(1, 400))
    return [day for day in days if day.weekday() < 5]


def _trades(count: int, sets: int, equities: int, seed: int, products: Collection[str]) -> list[Row]:
    draws = TradeDraws(seed)
    draws.equities = equities
    weights, makers = zip(*(entry for name, entry in MIX.items() if name in products), strict=True)
    return [
        {"trade_id": f"T{number}", "netting_set": f"SET{draws.skewed(sets)}"} | make(draws)
        for number, make in enumerate(draws.choices(makers, weights, k=count))
    ]


def _rate_curves() -> list[Row]:
    return [
        {"curve": name, "kind": "zero", "tenor": f"{years}Y", "quote": zero_rate(currency, years, projects)}
        for currency in CURRENCIES
        for name, projects in ((currency.code, False), (currency.index, True))
        for years in RATE_YEARS
    ]


def _credit_curves(names: list[str], draws: Random) -> list[Row]:
    levels = {name: draws.uniform(0.004, 0.03) for name in names}
    return [
        {"curve": name, "kind": "cds", "tenor": f"{years}Y", "quote": round(level * (0.7 + 0.05 * years), 5)}
        for name, level in levels.items()
        for years in CREDIT_YEARS
    ]


def _factors(equities: int, draws: Random) -> list[Row]:
    rates = {"model": "hull-white", "vol": RATE_VOL, "mean_reversion": MEAN_REVERSION}
    fx, equity = (
        {"model": "fx", "vol": FX_VOL},
        {"model": "gbm", "spot": 100, "currency": "EUR", "dividend": 0.02},
    )
    return [
        *({"factor": currency.code} | rates for currency in CURRENCIES),
        *({"factor": f"EUR{currency.code}", "spot": currency.per_euro} | fx for currency in FOREIGN),
        *(
            {"factor": f"EQUITY{k}", "vol": round(draws.uniform(0.15, 0.4), 3)} | equity
            for k in range(equities)
        ),
    ]


def _correlation(first: Row, second: Row) -> Row:
    alike = first["model"] == second["model"]
    correlation = CORRELATION_WITHIN[str(first["model"])] if alike else CORRELATION_ACROSS
    return {"first": first["factor"], "second": second["factor"], "correlation": correlation}


def _years_after(day: date, years: int) -> date:
    return date(day.year + years, day.month, min(day.day, 28))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    for option in ("--trades", "--equities", "--paths", "--seed"):
        parser.add_argument(option, type=int, default=argparse.SUPPRESS)
    parser.add_argument("--products", nargs="+", choices=MIX, default=argparse.SUPPRESS)
    write_job(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
