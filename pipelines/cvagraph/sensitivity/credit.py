"""What the stored cube says: each counterparty's credit, and CVA's derivatives by it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.sensitivity.bumps import Sides
from cvagraph.sensitivity.tasks import fit_hazard
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.csa_adjoint import DIFFERENTIATED_TERMS
from cvagraph_core.risk.error_batches import as_totals, by_error_batch, error_batch_sizes
from cvagraph_core.risk.losses import Obligor, cva_weights
from cvagraph_core.risk.shifts import MarketState
from cvagraph_core.risk.wrong_way import Hazard, HazardFit
from cvagraph_core.xva.adjustments import CVA_I
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_core.xva.result import XvaResult

_SAME_FIGURE = 1e-5


@dataclass(frozen=True)
class CreditDerivatives:
    obligors: Mapping[str, Obligor]
    """The counterparties whose published CVAs are the ones that follow from the cube and a credit curve.
    A derivative through the cube would be that of some other figure for the rest."""
    fits: Mapping[str, HazardFit]
    netting_sets: Mapping[str, XvaResult]
    sizes: Ints

    @classmethod
    def of(cls, engine: Engine, results: Results) -> Self:
        book, sampler = engine.book, engine.book.simulator.sampler
        portfolios = [each for each in map(book.portfolio, book.sets_of) if _follows_from_cube(each, results)]
        obligors = {
            p.name: Obligor(p.credit, p.csas, None, {}) for p in portfolios if not p.credit.wrong_way.by_path
        }
        fitted = [each for each in portfolios if Hazard.covers(each.credit.wrong_way)]
        tasks = (engine.executor.submit("fit", fit_hazard, engine.cube, each, sampler) for each in fitted)
        fits = {}
        for portfolio, fit in zip(fitted, engine.executor.results("fit", tasks, len(fitted)), strict=True):
            if _gives_the_published(portfolio, fit, results, engine.paths):
                multipliers = {
                    name: totals.sum(axis=1) / engine.paths for name, totals in fit.multipliers.items()
                }
                obligors[portfolio.name] = Obligor(portfolio.credit, portfolio.csas, fit.hazard, multipliers)
                fits[portfolio.name] = fit
        return cls(obligors, fits, results.netting_sets, error_batch_sizes(sampler, engine.paths))

    def changes(self, name: str, sides: Sides) -> Iterator[tuple[str, Floats]]:
        """Each of its sets, with the (measure, error batch) effect of its curve and recovery."""
        obligor = self.obligors[name]
        credit, up, down = obligor.credit, _moved(obligor, sides.up), _moved(obligor, sides.down)
        for csa in obligor.csas:
            result = self.netting_sets[csa.name]
            change = (cva_weights(up) - cva_weights(down)) @ by_error_batch(result.discounted_by_batch)
            if obligor.hazard:
                by_curve = (up.default_probability - down.default_probability) @ self.fits[name].multipliers[
                    csa.name
                ]
                by_recovery = as_totals(result.xva["cva_w"], self.sizes) / credit.loss_given_default
                more_loss = up.loss_given_default - down.loss_given_default
                change[1] = credit.loss_given_default * by_curve + more_loss * by_recovery
            yield csa.name, change / sides.span


def _moved(obligor: Obligor, state: MarketState) -> CreditTerms:
    counterparty = state.counterparties[obligor.name]
    return replace(obligor.credit, counterparty=counterparty, curve=counterparty.survival(state.model.market))


def _follows_from_cube(portfolio: Portfolio, results: Results) -> bool:
    """A control variate moves the cube's figures, but only within their noise."""
    sources = {source for csa in portfolio.csas for source in results.netting_sets[csa.name].sources.values()}
    has_adjoint = not any(csa.unsupported(DIFFERENTIATED_TERMS) for csa in portfolio.csas)
    return portfolio.credit.curve is not None and sources <= {"control variate"} and has_adjoint


def _gives_the_published(portfolio: Portfolio, fit: HazardFit, results: Results, paths: int) -> bool:
    """Whether the frozen hazard gives the run's ratio of CVA_W to CVA_I. A very steep one may not."""
    for csa in portfolio.csas:
        result = results.netting_sets[csa.name]
        independent = CVA_I.weights(portfolio.credit) @ result.discounted_by_batch.sum(axis=1) / paths
        dependent = portfolio.credit.loss_given_default * fit.expected_loss[csa.name]
        cva_i, cva_w = result.xva["cva_i"].value, result.xva["cva_w"].value
        if not math.isclose(
            dependent * cva_i, independent * cva_w, rel_tol=_SAME_FIGURE, abs_tol=1e-6 * cva_i
        ):
            return False
    return True
