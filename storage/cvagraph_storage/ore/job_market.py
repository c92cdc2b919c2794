"""The part of ORE's market and model that a portfolio needs, as a job's tables."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache

from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market import prices, spots
from cvagraph_storage.ore.market.credit import credit_curve
from cvagraph_storage.ore.market.inflation import inflation
from cvagraph_storage.ore.market.rates import Rates, job_rates
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.market.vols import BlackVols, SwaptionVols, fx_vols, price_vols
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.models import Dynamics, Models
from cvagraph_storage.ore.portfolio import Need

Cells = dict[str, object]

_FALLBACKS_FROM = date(2022, 1, 1)


@dataclass(frozen=True)
class _Factor:
    name: str
    key: str
    """As ORE's correlations name it."""
    currency: str
    dynamics: Dynamics
    vols: SwaptionVols | BlackVols | None
    """If it is calibrated."""
    price: prices.Price | None = None


@dataclass
class MarketTables:
    rates: Rates
    tables: dict[str, list[Cells]]
    vol_quotes: list[Cells] = field(default_factory=list)
    hagan_ends: dict[str, date] = field(default_factory=dict)
    """By rate factor whose calibrated vol has Hagan's form between the expiries: the last of those."""
    remarks: list[Problem] = field(default_factory=list)
    inflation_indices: dict[str, Cells] = field(default_factory=dict)
    """Sections of job.toml."""


class JobMarket:
    def __init__(self, sources: Sources, models: Models) -> None:
        self.sources, self.curves, self._models = sources, YieldCurves(sources), models
        self.currency = models.currency
        self._factors_for = cache(self._read_factors)
        self.credit = cache(lambda name: credit_curve(self.curves, name))

    def problems(self, need: Need) -> list[Problem]:
        """Why trades that need this cannot be imported."""
        try:
            self._factors_for(need)
        except InputError as error:
            return list(error.problems)
        return []

    def spot(self, currency: str) -> float:
        """Of one unit, in the job's currency."""
        try:
            return spots.quoted_rate(
                self.sources, currency + self.currency, self.sources.entry("DiscountingCurves", self.currency)
            )
        except InputError as error:
            raise ValueError(error.problems[0].message) from None

    def tables(self, needs: Iterable[Need], credit_names: Collection[str]) -> MarketTables:
        """For needs without problems. `credit_names` are those of the parties."""
        needs = sorted({*needs, Need("currency", self.currency)})
        factors = {each.key: each for need in needs for each in self._factors_for(need)}
        traded = [vocabulary.index(need.name) for need in needs if need.kind == "index"]
        swaptions = {
            each.name: self._swaption_index(each, traded)
            for each in factors.values()
            if isinstance(each.vols, SwaptionVols)
        }
        currencies = {each.currency for each in factors.values()}
        assigned = self.sources.entries("IndexForwardingCurves")
        rates = job_rates(
            self.curves, self.currency, currencies, {*traded, *(assigned.keys() & swaptions.values())}
        )
        found = MarketTables(rates, {"curves": list(rates.rows), "factors": []}, remarks=list(rates.remarks))
        references = {vocabulary.name(need.name) for need in needs if need.kind == "credit"}
        for name in sorted({*credit_names, *references}):
            statement = self.credit(name).statement(name, rates.market, name in references)
            found.tables["curves"] += statement.rows
            found.remarks += statement.remarks
        for factor in factors.values():
            self._add_factor(found, factor)
            self._add_vol_quotes(found, factor, swaptions.get(factor.name, ""))
        found.tables["correlations"] = self._models.correlations(
            {key: (each.name, each.dynamics) for key, each in factors.items()}
        )
        prefixes = {"fx-index": "", "equity": "EQ-", "commodity": "COMM-"}
        priced = [prefixes[need.kind] + need.name for need in needs if need.kind in prefixes]
        found.tables["fixings"], clashes = self.sources.fixings.rows(rates.indices, priced)
        found.remarks += [*clashes, *self._fallbacks(traded)]
        for name in (vocabulary.name(need.name) for need in needs if need.kind == "inflation"):
            index = inflation(self.sources, name)
            found.inflation_indices[name] = index.section
            found.tables["curves"] += index.rows
            found.tables["fixings"] += self.sources.fixings.prints(name)
        return found

    def _read_factors(self, need: Need) -> list[_Factor]:
        """Reads all that the need rests on, so that whatever is wrong with it shows now."""
        kind, name = need
        if kind == "currency":
            return self._currency(name)
        if kind == "index":
            try:
                entry = self.sources.entry("IndexForwardingCurves", vocabulary.index(name))
            except ValueError as error:
                raise self.sources.entry("DiscountingCurves", self.currency).error(f"{error}.") from None
            self.sources.index(name, entry)
            self.curves.named(entry)
            return self._factors_for(Need("currency", name[:3]))
        name = vocabulary.name(name)
        if kind == "credit":
            if dynamics := self._models.credit(name, self.credit(name).survival):
                return [_Factor(name, f"CR:{name}", self.currency, dynamics, None)]
        elif kind == "inflation":
            code, dynamics = inflation(self.sources, name).currency, self._models.inflation(name)
            return [
                *self._factors_for(Need("currency", code)),
                _Factor(name, f"INF:{name}", code, dynamics, None),
            ]
        elif kind == "equity":
            return self._priced(
                "Equity", "EQ", name, prices.equity(self.curves, name), self._models.equity(name)
            )
        elif kind == "commodity":
            return self._priced(
                "Commodity", "COM", name, prices.commodity(self.curves, name), self._models.commodity(name)
            )
        return []

    def _currency(self, code: str) -> list[_Factor]:
        problems: list[Problem] = []

        def attempt(read: Callable[[], object]) -> None:
            try:
                read()
            except InputError as error:
                problems.extend(error.problems)

        attempt(lambda: self.curves.discount(code))
        attempt(lambda: self._models.rates(code))
        if problems:
            raise InputError(problems)
        rate, pair = self._models.rates(code), code + self.currency
        factors = [
            _Factor(code, f"IR:{code}", code, rate, SwaptionVols(self.curves, code) if rate.fit else None)
        ]
        if code != self.currency:
            spots.todays_rate(
                self.sources, pair, self.curves.discount, self.sources.entry("DiscountingCurves", code)
            )
            fx = self._models.exchange_rate(code)
            factors.append(
                _Factor(pair, f"FX:{pair}", code, fx, fx_vols(self.sources, pair) if fx.fit else None)
            )
        return factors

    def _priced(
        self, kind: str, prefix: str, name: str, price: prices.Price, dynamics: Dynamics
    ) -> list[_Factor]:
        vols = price_vols(self.sources, kind, name, price) if dynamics.fit else None
        own = _Factor(name, f"{prefix}:{name}", price.currency, dynamics, vols, price)
        return [*self._factors_for(Need("currency", price.currency)), own]

    def _swaption_index(self, factor: _Factor, traded: Iterable[str]) -> str:
        """ORE lets one currency borrow another's surface."""
        assert isinstance(factor.vols, SwaptionVols)
        market = self.sources.market
        for name in (factor.vols.long.name, *traded):
            if market.indices[name].currency == factor.currency:
                return name
        if built_in := Market(market.as_of, self.currency, {}).overnight_index(factor.currency):
            return built_in
        raise factor.dynamics.element.error(f"Its swaptions are on no index of {factor.currency}. Name one.")

    def _add_factor(self, found: MarketTables, factor: _Factor) -> None:
        dynamics, market = factor.dynamics, found.rates.market
        row: Cells = {
            "factor": factor.name,
            "model": dynamics.model,
            "mean_reversion": dynamics.mean_reversion,
            **dynamics.cells,
        }
        for second in dynamics.drivers[1:]:
            row |= {"second_vol": second.vol, "second_reversion": second.mean_reversion}
        if factor.price:
            statement, final_yield = factor.price.statement(
                factor.name, market, self._models.horizon, dynamics.model == "gbm"
            )
            row |= {"currency": factor.currency, "spot": factor.price.spot}
            row |= {"dividend": final_yield} if dynamics.model == "gbm" else {}
            found.tables["curves"] += statement.rows
            found.remarks += statement.remarks
        elif dynamics.model == "jarrow-yildirim":
            row["currency"] = factor.currency
        elif dynamics.model == "fx":
            row["spot"] = market.exchange_rates[factor.name]
        found.tables["factors"].append(row | {"vol": dynamics.vol})
        found.remarks += dynamics.remarks

    def _add_vol_quotes(self, found: MarketTables, factor: _Factor, index: str) -> None:
        for expiry, term in factor.dynamics.options:
            row: Cells = {"factor": factor.name, "expiry": expiry}
            if isinstance(factor.vols, SwaptionVols):
                assert isinstance(term, Tenor)
                try:
                    vol = factor.vols.normal_vol(expiry, term, found.rates.market, index)
                except ValueError as error:
                    raise factor.dynamics.element.error(f"{error}.") from None
                row |= {"tenor": term, "index": index, "vol_type": "normal"}
            else:
                assert factor.vols
                vol, row["vol_type"] = factor.vols.at_the_money(expiry), "lognormal"
            found.vol_quotes.append(row | {"vol": float(f"{vol:.8g}"), "fit": factor.dynamics.fit})
        if factor.dynamics.is_hagan and factor.dynamics.fit == "pieces":
            as_of = self.sources.as_of
            expiries = (expiry for expiry, _ in factor.dynamics.options)
            found.hagan_ends[factor.name] = max(
                e if isinstance(e, date) else e.after(as_of) for e in expiries
            )

    def _fallbacks(self, traded: Iterable[str]) -> Iterator[Problem]:
        ceased = [name for name in traded if "-LIBOR-" in name or name in ("EUR-EONIA",) or "-CDOR-" in name]
        for name in ceased if self.sources.as_of >= _FALLBACKS_FROM else ():
            yield self.sources.entry("IndexForwardingCurves", name).problem(
                f"{name} is projected on this curve. If it has ceased, ORE uses its fallback rate instead."
            )
