"""What the stored cube says: each counterparty's credit, and CVA's derivatives by it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph.analytics.joint_default import exposed_to_joint_default
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.engine.stages.reduce import Portfolio
from cvagraph.sensitivity.bumps import Sides
from cvagraph.sensitivity.tasks import fit_hazard
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.risk.error_batches import as_totals, by_error_batch, error_batch_sizes
from cvagraph_core.risk.losses import MEASURES, Obligor
from cvagraph_core.risk.shifts import MarketState
from cvagraph_core.risk.wrong_way import Hazard, HazardFit
from cvagraph_core.xva.reduction import MetricSettings, XvaResult
from cvagraph_core.xva.rule import default_probability
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.cube import Cube

_SAME_FIGURE = 1e-5


@dataclass(frozen=True)
class CreditDerivatives:
    obligors: Mapping[str, Obligor]
    """The counterparties whose published CVAs are the ones that follow from the cube and a credit curve.
    A derivative through the cube would be that of some other figure for the rest."""
    fits: Mapping[str, HazardFit]
    figures: Mapping[str, XvaResult]
    metrics: MetricSettings
    sizes: Ints

    @classmethod
    def of(cls, engine: Engine, cube: Cube, results: Results) -> Self:
        book, paths = engine.book, engine.plan.paths
        metrics, sampler = book.metrics, book.simulator.sampler
        links = {name: wrong_way_model(book.counterparties[name]) for name in book.sets_of}
        curves = {name: curve for name in links if (curve := links[name].counterparty.survival(book.market))}
        fitted = [name for name in curves if Hazard.covers(links[name])]
        portfolios = (
            Portfolio(links[name].counterparty, curves[name], book.sets_of[name]) for name in fitted
        )
        tasks = (
            (each.counterparty.counterparty, engine.submit("fit", fit_hazard, cube, each, metrics, sampler))
            for each in portfolios
        )
        fits: dict[str, HazardFit] = dict(engine.gather("fit", tasks, len(fitted)))
        obligors, joint = {}, {each.counterparty.counterparty for each in exposed_to_joint_default(book)}
        for name, curve in curves.items():
            link, found = links[name], fits.get(name)
            obligor = Obligor(
                book.sets_of[name],
                1 - link.counterparty.recovery,
                default_probability(curve(metrics.grid), metrics.cva_rule),
                link.multiplier,
                found.hazard if found else None,
                {own: totals.sum(axis=1) / paths for own, totals in found.multipliers.items()}
                if found
                else {},
            )
            # A control variate moves the published figures, but only within their noise.
            is_the_figure = book.settings.simulation.control_variate or _gives_the_published(
                obligor, found, results, paths
            )
            if is_the_figure and (found or not link.by_path) and name not in joint:
                obligors[name] = obligor
        return cls(obligors, fits, results.netting_sets, metrics, error_batch_sizes(sampler, paths))

    def changes(self, name: str, sides: Sides) -> Iterator[tuple[str, Floats]]:
        """Each of the counterparty's sets, with the (measure, fold) effect of its curve and recovery."""
        obligor = self.obligors[name]
        (loss_up, mass_up), (loss_down, mass_down) = (
            self._terms(name, market_state) for market_state in (sides.up, sides.down)
        )
        for terms in obligor.sets:
            figures = self.figures[terms.netting_set]
            independent = (loss_up * mass_up - loss_down * mass_down) @ by_error_batch(
                figures.discounted_by_batch
            )
            dependent = obligor.multiplier * independent
            if obligor.hazard:
                by_curve = (mass_up - mass_down) @ self.fits[name].multipliers[terms.netting_set]
                by_recovery = as_totals(figures.estimates["cva_w"], self.sizes) / obligor.loss_given_default
                dependent = obligor.loss_given_default * by_curve + (loss_up - loss_down) * by_recovery
            yield terms.netting_set, np.array([independent, dependent]) / sides.span

    def _terms(self, name: str, market_state: MarketState) -> tuple[float, Floats]:
        counterparty = market_state.counterparties[name]
        curve = counterparty.survival(market_state.model.market)
        assert curve
        return 1 - counterparty.recovery, default_probability(curve(self.metrics.grid), self.metrics.cva_rule)


def _gives_the_published(obligor: Obligor, fit: HazardFit | None, results: Results, paths: int) -> bool:
    for terms in obligor.sets:
        figures = results.netting_sets[terms.netting_set]
        independent = float(obligor.default_probability @ figures.discounted_by_batch.sum(axis=1) / paths)
        dependent = obligor.multiplier * (fit.expected_loss[terms.netting_set] if fit else independent)
        for measure, loss in zip(MEASURES, (independent, dependent), strict=True):
            published = figures.estimates[measure].value
            if not math.isclose(
                obligor.loss_given_default * loss, published, rel_tol=_SAME_FIGURE, abs_tol=1e-6
            ):
                return False
    return True
