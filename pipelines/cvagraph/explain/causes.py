"""The causes of a change, in the order in which they are applied. Each takes its inputs from the later job.

A curve or factor that the later job has dropped stays for as long as an old trade might need it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from cvagraph.explain.version import Version
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.market.index import BUILT_IN_INDICES
from cvagraph_core.market.inflation_index import last_month_due, month_number
from cvagraph_core.market.quotes import Quote, Risk
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.models.factor import Factor
from cvagraph_core.models.jarrow_yildirim import JarrowYildirim
from cvagraph_core.models.lognormal import ExchangeRate, Share, Tradable
from cvagraph_core.models.rate_model import RateModel
from cvagraph_core.records import Record
from cvagraph_core.trades.trade import Trade

AnyRecord = TypeVar("AnyRecord", bound=Record)

_BASEL = ("credit_quality", *(name for name in Counterparty.model_fields if name.startswith("basel_")))
DRAWS = ("seed", "paths", "sampler")
"""The keys of `[simulation]` that change nothing but the noise."""


@dataclass(frozen=True)
class Causes:
    before: Version
    after: Version

    def in_order(self) -> dict[str, Callable[[Version], Version]]:
        steps = (
            *(self.matured_trades, self.removed_trades, self.time),
            *(
                self.rates,
                self.fx,
                self.shares,
                self.inflation,
                self.vols,
                self.vol_surfaces,
                self.correlations,
            ),
            *(
                self.credit,
                self.wrong_way,
                self.collateral,
                self.amended_trades,
                self.new_trades,
                self.settings,
            ),
        )
        return {step.__name__: step for step in steps}

    def matured_trades(self, now: Version) -> Version:
        """They go at the earlier date, so that `time` is about the trades that live on."""
        return self._with_trades(
            now, {key: trade for key, trade in now.trades.items() if not self._matures(key, now)}
        )

    def removed_trades(self, now: Version) -> Version:
        return self._with_trades(
            now, {key: trade for key, trade in now.trades.items() if key in self.after.trades}
        )

    def time(self, now: Version) -> Version:
        """Quotes stay as they are, by tenor. The fixings, dividends and barrier hits of the days between come
        in."""
        after, then = self.after, now.settings.as_of
        if (as_of := after.settings.as_of) == then:
            return now
        settings = now.settings.model_copy(update={"as_of": as_of})
        if not isinstance(settings.simulation.grid, str | None):  # its dates may have passed
            simulation = _taking(settings.simulation, after.settings.simulation, "grid")
            settings = settings.model_copy(update={"simulation": simulation})
        curves = {
            name: tuple(quote for quote in quotes if quote.end(as_of) > as_of) or after.curves.get(name, ())
            for name, quotes in now.curves.items()
        }
        recent = {
            key: row for key, row in after.fixings.items() if row.date >= then and key not in now.fixings
        }
        recent |= {  # a print is dated before it is published
            key: row
            for key, row in after.fixings.items()
            if row.index in _curves_of(now, "inflation")
            and key not in now.fixings
            and month_number(then) - 1 <= month_number(row.date) <= last_month_due(as_of)
        }
        surfaces = {
            name: tuple(quote for quote in quotes if isinstance(quote.expiry, Tenor) or quote.expiry > as_of)
            or after.vol_surfaces.get(name, ())
            for name, quotes in now.vol_surfaces.items()
        }
        now = replace(now, vol_surfaces=surfaces)
        # A trade that has matured may still have a lagged payment to come.
        ended = {
            key: after.trades[key]
            for key in (self.before.trades.keys() - now.trades.keys()) & after.trades.keys()
        }
        now = replace(now, settings=settings, curves=curves, fixings={**now.fixings, **recent})
        aged = {key: trade.with_events_of(after.trades.get(key)) for key, trade in now.trades.items()}
        return self._with_trades(now, aged | ended)

    def rates(self, now: Version) -> Version:
        """A projection curve that the later job lacks gives way to its currency's, so it can go."""
        after = self.after
        kept = {name: rows for name, rows in now.curves.items() if not _is_index(name, now)}
        curves = kept | _curves_of(after, "rate")
        own = {name: index for name, index in now.settings.indices.items() if name not in BUILT_IN_INDICES}
        settings = now.settings.model_copy(update={"indices": own | after.settings.indices})
        # A curve that is quoted by FX forwards needs its exchange rate, also if that is new.
        converted = {
            name
            for factor in now.factors.values()
            if isinstance(factor, ExchangeRate)
            for name in factor.currencies()
        }
        new = {
            name: f
            for name, f in after.factors.items()
            if isinstance(f, ExchangeRate) and not {*f.currencies()} <= converted
        }
        factors = (
            {**now.factors, **new}
            if any(quote.pair for rows in curves.values() for quote in rows)
            else now.factors
        )
        now = replace(now, curves=curves, settings=settings, factors=factors, holidays=after.holidays)
        return self._refixed(now, lambda name: _is_index(name, now))

    def fx(self, now: Version) -> Version:
        """An old rate goes once the later job converts both its currencies in another way."""
        rates = [factor for factor in self.after.factors.values() if isinstance(factor, ExchangeRate)]
        converted = {currency for factor in rates for currency in factor.currencies()}
        kept = {
            name: factor
            for name, factor in now.factors.items()
            if name in self.after.factors
            or not (isinstance(factor, ExchangeRate) and {*factor.currencies()} <= converted)
        }
        now = self._repriced(replace(now, factors=kept), ExchangeRate, "spot")
        return self._refixed(now, lambda name: _is_pair(name, self.after))

    def shares(self, now: Version) -> Version:
        now = self._repriced(now, Share, "spot", "dividend", "long_run")
        kept = {
            name: rows
            for name, rows in now.curves.items()
            if not isinstance(self.after.factors.get(name), Share)
        }
        now = replace(now, curves=kept | _curves_of(self.after, "forward"))
        return self._refixed(now, lambda name: isinstance(self.after.factors.get(name), Share))

    def inflation(self, now: Version) -> Version:
        """Quotes, seasons and prints. An old print stays, as an old trade cannot do without it."""
        after, curves = self.after, _curves_of(self.after, "inflation")
        kept = {name: index for name, index in now.settings.inflation_indices.items() if name not in curves}
        indices = kept | {
            name: index for name, index in after.settings.inflation_indices.items() if name in curves
        }
        prints = {key: row for key, row in after.fixings.items() if row.index in curves}
        months, due = {(name, month_number(day)) for name, day in prints}, last_month_due(now.settings.as_of)
        fixings = {
            (name, day): row
            for (name, day), row in now.fixings.items()
            if name not in curves or ((name, month_number(day)) not in months and month_number(day) <= due)
        }
        settings = now.settings.model_copy(update={"inflation_indices": indices})
        return replace(now, curves={**now.curves, **curves}, fixings=fixings | prints, settings=settings)

    def vols(self, now: Version) -> Version:
        """With mean reversions, jump parameters and the choice of model."""
        kept = {
            name: factor
            for name, factor in now.factors.items()
            if not isinstance(factor, RateModel | JarrowYildirim)
        }
        taken = {
            name: f
            for name, f in self.after.factors.items()
            if isinstance(f, RateModel | Tradable | JarrowYildirim)
        }
        return replace(now, factors=kept | taken)

    def vol_surfaces(self, now: Version) -> Version:
        return replace(now, vol_surfaces=self.after.vol_surfaces)

    def correlations(self, now: Version) -> Version:
        after = self.after
        drivers = {name for factor in after.factors.values() for name in factor.driver_names}
        kept = {pair: level for pair, level in now.correlations.items() if not {*pair} <= drivers}
        simulation = _taking(now.settings.simulation, after.settings.simulation, "repair_correlations")
        settings = now.settings.model_copy(update={"simulation": simulation})
        return replace(now, settings=settings, correlations=kept | dict(after.correlations))

    def credit(self, now: Version) -> Version:
        """Credit curves, recoveries, proxies, pools, intensity factors, and what the capital rules know of
        names."""
        after = self.after
        kept = {name: rows for name, rows in now.curves.items() if name not in after.counterparties}
        counterparties = {
            name: _taking(now.counterparties.get(name, row), row, "recovery", "proxy", "a", *_BASEL)
            for name, row in after.counterparties.items()
        }
        intensities = {
            name: f for name, f in after.factors.items() if not isinstance(f, RateModel | Tradable)
        }
        return replace(
            now,
            curves=kept | _curves_of(after, "credit"),
            counterparties={**now.counterparties, **counterparties},
            classifications={**now.classifications, **after.classifications},
            pools={**now.pools, **after.pools},
            factors={**now.factors, **intensities},
        )

    def wrong_way(self, now: Version) -> Version:
        return replace(
            now, counterparties={**now.counterparties, **self.after.counterparties}, shocks=self.after.shocks
        )

    def collateral(self, now: Version) -> Version:
        """All the terms of a netting set but its counterparty."""
        sets = self.after.netting_sets
        return replace(
            now,
            netting_sets={
                name: _taking(sets.get(name, terms), terms, "counterparty")
                for name, terms in now.netting_sets.items()
            },
        )

    def amended_trades(self, now: Version) -> Version:
        """Also those that move to another netting set, or with their set to another counterparty."""
        after = self.after
        sets = {name: after.netting_sets.get(name, terms) for name, terms in now.netting_sets.items()}
        trades = {key: after.trades.get(key, trade) for key, trade in now.trades.items()}
        return self._with_trades(replace(now, netting_sets=sets), trades)

    def new_trades(self, now: Version) -> Version:
        return self._with_trades(now, {**self.after.trades, **now.trades})

    def settings(self, now: Version) -> Version:
        old, new = now.settings.simulation, self.after.settings.simulation
        simulation = _taking(new, old, *DRAWS)
        if new.estimator_keys == old.estimator_keys:  # the budgets that it reached are then noise too
            simulation = _taking(simulation, old, "budgets")
        indices = now.settings.indices | self.after.settings.indices
        inflation = now.settings.inflation_indices | self.after.settings.inflation_indices
        settings = self.after.settings.model_copy(
            update={"simulation": simulation, "indices": indices, "inflation_indices": inflation}
        )
        return replace(now, settings=_taking(settings, now.settings, "as_of"))

    def _matures(self, key: str, now: Version) -> bool:
        ends, is_gone = now.trades[key].final_day, key not in self.after.trades
        return ends <= self.after.settings.as_of and (is_gone or ends > now.settings.as_of)

    def _with_trades(self, now: Version, trades: Mapping[str, Trade]) -> Version:
        """With these trades, the netting sets that they need, and no empty set that is on its way out."""
        used, later = {trade.netting_set for trade in trades.values()}, self.after.netting_sets
        sets = {name: terms for name, terms in later.items() if name in used}
        sets |= {name: terms for name, terms in now.netting_sets.items() if name in used or name in later}
        return replace(now, trades=trades, netting_sets=sets)

    def _repriced(self, now: Version, kind: type[Factor], *columns: str) -> Version:
        taken = {
            name: _taking(now.factors.get(name, factor), factor, *columns)
            for name, factor in self.after.factors.items()
            if isinstance(factor, kind)
        }
        return replace(now, factors={**now.factors, **taken})

    def _refixed(self, now: Version, is_own: Callable[[str], bool]) -> Version:
        """With the later job's fixings. An index's past ones stay, as an old trade cannot do without them."""
        as_of = now.settings.as_of
        kept = {
            key: row
            for key, row in now.fixings.items()
            if not is_own(row.index) or (row.date < as_of and _is_index(row.index, now))
        }
        taken = {
            key: row for key, row in self.after.fixings.items() if row.date <= as_of and is_own(row.index)
        }
        return replace(now, fixings=kept | taken)


def _taking(row: AnyRecord, source: Record, *columns: str) -> AnyRecord:
    """`row`, with the cells of `source` in those of the columns that both have."""
    return row.model_copy(
        update={name: vars(source)[name] for name in columns if name in vars(row) and name in vars(source)}
    )


def _curves_of(version: Version, risk: Risk) -> dict[str, tuple[Quote, ...]]:
    return {name: rows for name, rows in version.curves.items() if rows and rows[0].risk == risk}


def _is_index(name: str, version: Version) -> bool:
    return name in BUILT_IN_INDICES or name in version.settings.indices


def _is_pair(name: str, version: Version) -> bool:
    return name[:3] in version.curves and name[3:] in version.curves
