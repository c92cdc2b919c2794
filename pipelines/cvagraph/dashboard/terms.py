"""The credit and collateral terms of a stored run, and what the controls make of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cvagraph.book.book import load_book, metric_settings, timing_of
from cvagraph.book.credit import counterparties_of
from cvagraph.book.model import unbuilt_market
from cvagraph.runs.stored_run import Run, arrays_of, cube_of, dates_of, job_as_run, settings_as_run
from cvagraph_core.arrays import Floats
from cvagraph_core.capital.netting_set import SetCapital
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.dates import shared_times
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.bootstrap import build_market, with_curves
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.moves import moved
from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import InputError, Problem
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_storage.job import read_job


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
    """Trades are read only if need be, and a credit curve is built only when its counterparty is opened."""

    def __init__(self, run: Run) -> None:
        tables = read_job(job_as_run(run).with_tables(trades=None, correlations=None))
        if (settings := tables.settings) is None:
            raise InputError(tables.problems)
        settings = settings_as_run(run, settings)
        self.counterparties = counterparties_of(tables, settings)
        self.netting_sets = {record.netting_set: record for record in tables.netting_sets.records}
        self.sampler = SAMPLERS[settings.simulation.sampler](settings.simulation.seed)
        self._quotes = tables.curves.records
        rates = [quote for quote in self._quotes if quote.risk == "rate"]
        self.market, _, _ = build_market(unbuilt_market(tables, settings), rates, tables.fixings.records)
        own = self.counterparties.get(settings.metrics.own_name or "")
        self.metrics = metric_settings(
            settings, cube_of(run).read("time"), own, self._survival(own, 0.0) if own else None
        )
        self._run, self._timing, self._dates = run, timing_of(settings), dates_of(run)

    def sets_of(self, counterparty: str) -> list[NettingSet]:
        return [terms for terms in self.netting_sets.values() if terms.counterparty == counterparty]

    def csa(self, terms: NettingSet, threshold: float | None = None) -> Csa:
        name = terms.netting_set
        csa = Csa(
            terms, terms.mpor(self.market), self._timing, self._last_payments[name], self._dates.get(name)
        )
        return csa if threshold is None or csa.mpor is None else csa.amended(threshold=threshold)

    def _with_capital(self, csa: Csa) -> Csa:
        rules = self._capital.get(csa.name)
        return replace(csa, capital=replace(rules, csa=csa)) if rules else csa

    def portfolios(
        self, sets: Sequence[NettingSet], controls: Changes, moved: bool, bare: bool
    ) -> list[Portfolio]:
        """Of sets of one counterparty, with the controls `moved` or as run; if `bare`, without collateral.

        Both sides of a move get the same dates, and the same rule for the days between.
        """
        name, changes = sets[0].counterparty, controls if moved else Changes()
        credit, everyone = self.credit(name, changes), self.sets_of(name)
        # A hazard that follows value follows that of all the counterparty's sets, on shared dates.
        is_linked = self.credit(name, controls).wrong_way.uses_value
        times = {self._dates[terms.netting_set].times.tobytes() for terms in everyone if self._dates}
        csas = []
        for terms in everyone if credit.wrong_way.uses_value else sets:
            csa = self.csa(terms, changes.threshold if terms in sets else None)
            dates = None if is_linked and len(times) > 1 else csa.dates
            if dates and terms.collateral and terms in sets and (bare or controls.threshold is not None):
                dates = dates.under_other_terms()
            csa = csa.amended(collateral=None) if bare else self._with_capital(csa)
            csas.append(replace(csa, dates=dates))
        return Portfolio.split(credit, csas)

    def valued_times(self, sets: Sequence[NettingSet]) -> Floats:
        """Those on which the cube holds all these sets."""
        return (
            shared_times([self._dates[terms.netting_set] for terms in sets])
            if self._dates
            else self.metrics.grid
        )

    def credit_quotes(self, counterparty: Counterparty) -> Sequence[Quote]:
        """Its own, else its proxy's."""
        for name in (counterparty.counterparty, counterparty.proxy):
            if quotes := [quote for quote in self._quotes if quote.curve == name and quote.is_credit]:
                return quotes
        return []

    def credit(self, name: str, changes: Changes) -> CreditTerms:
        """As a new run with the changes in its inputs would have it."""
        record = self.counterparties[name]
        if changes.recovery is not None:
            record = record.model_copy(update={"recovery": changes.recovery})
        if changes.strength is not None and (column := strength_column(record)):
            link = record.wrong_way or "value"
            record = record.model_copy(update={"wrong_way": link, column: changes.strength})
        metrics = self.metrics if changes.pfe is None else replace(self.metrics, pfe_levels=(changes.pfe,))
        return CreditTerms(record, self._survival(record, changes.spread or 0.0), metrics)

    @cached_property
    def _capital(self) -> Mapping[str, SetCapital]:
        """KVA rests on the trades, so they are read for a run that has it."""
        return load_book(job_as_run(self._run)).capital if "capital" in self._run.manifest["tables"] else {}

    @cached_property
    def _last_payments(self) -> Mapping[str, float]:
        """The trades are read only for a run that did not record these."""
        if "last_payment" in (arrays := arrays_of(self._run)):
            return dict(zip(arrays["netting_set"].tolist(), arrays["last_payment"].tolist(), strict=True))
        return {name: csa.last_payment for name, csa in load_book(job_as_run(self._run)).csas.items()}

    def _survival(self, record: Counterparty, shift: float) -> Curve | None:
        quotes = self.credit_quotes(record)
        if shift:
            as_run = with_curves(self.market, quotes)[0]
            quotes = [moved(as_run, quote, lambda spread: spread + shift) for quote in quotes]
        known = {**self.market.recoveries, record.counterparty: record.recovery}
        market, faults = with_curves(replace(self.market, recoveries=known), quotes)
        if faults:
            column = "spread" if shift else "recovery"
            raise InputError([Problem("The controls", None, column, faults[0].message)])
        return record.survival(market)
