"""The credit and collateral terms of a stored run, and what the controls make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cvagraph.book.model import recoveries
from cvagraph.engine.stages.reduce import Portfolio
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.bootstrap import build_market, with_curves
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import InputError, Problem
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.xva.reduction import MetricSettings
from cvagraph_storage.cube import Cube
from cvagraph_storage.job import Job, read_job


@dataclass(frozen=True)
class Changes:
    """None leaves a term as it was run. All are decimals, or amounts in the job's currency."""

    pfe: float | None = None
    spread: float | None = None
    """Added to every quote of the counterparty's credit curve."""
    recovery: float | None = None
    strength: float | None = None
    """The link's `alpha` or `b`. A counterparty without a link gets the `value` link."""
    threshold: float | None = None


def strength_column(counterparty: Counterparty) -> str | None:
    """None for a link whose strength lies in the simulated paths."""
    return {"alpha": "alpha", "share": "b", "value": "b"}.get(counterparty.wrong_way or "value")


class RunTerms:
    """Trades are not read, and a credit curve is built only when its counterparty is opened."""

    def __init__(self, job: Job, cube: Cube) -> None:
        tables = read_job(job.with_tables(trades=None, fixings=None, factors=None, correlations=None))
        if (settings := tables.settings) is None:
            raise InputError(tables.problems)
        self.counterparties = {record.counterparty: record for record in tables.counterparties.records}
        self.netting_sets = {record.netting_set: record for record in tables.netting_sets.records}
        self.sampler = SAMPLERS[settings.simulation.sampler](settings.simulation.seed)
        self._quotes = tables.curves.records
        discounting = [quote for quote in self._quotes if quote.curve == settings.currency]
        self.market, _, _ = build_market(
            settings.as_of, settings.currency, discounting, settings.indices, (), recoveries(tables)
        )
        own = self.counterparties.get(settings.metrics.own_name or "")
        self.metrics = MetricSettings(
            cube.read("time"),
            settings.metrics.cva_rule,
            tuple(dict.fromkeys(settings.metrics.pfe)),
            real_world=settings.simulation.measure == "real-world",
            own_survival=self._survival(own, 0.0) if own else None,
            own_recovery=own.recovery if own else 0.0,
        )

    def sets_of(self, counterparty: str) -> list[NettingSet]:
        return [terms for terms in self.netting_sets.values() if terms.counterparty == counterparty]

    def credit_quotes(self, counterparty: Counterparty) -> Sequence[Quote]:
        """Its own, else its proxy's."""
        for name in (counterparty.counterparty, counterparty.proxy):
            if quotes := [quote for quote in self._quotes if quote.curve == name and quote.is_credit]:
                return quotes
        return []

    def portfolio(self, name: str, sets: Sequence[NettingSet], changes: Changes) -> Portfolio:
        """As a new run with the changes in its inputs would have it."""
        record = self.counterparties[name]
        if changes.recovery is not None:
            record = record.model_copy(update={"recovery": changes.recovery})
        if changes.strength is not None and (column := strength_column(record)):
            link = record.wrong_way or "value"
            record = record.model_copy(update={"wrong_way": link, column: changes.strength})
        return Portfolio(record, self._survival(record, changes.spread or 0.0), sets)

    def _survival(self, record: Counterparty, shift: float) -> Curve | None:
        quotes = [q.model_copy(update={"quote": q.quote + shift}) for q in self.credit_quotes(record)]
        known = {**self.market.recoveries, record.counterparty: record.recovery}
        market, faults = with_curves(replace(self.market, recoveries=known), quotes)
        if faults:
            column = "spread" if shift else "recovery"
            raise InputError([Problem("The controls", None, column, faults[0].message)])
        return record.survival(market)
