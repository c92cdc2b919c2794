"""The two parts of a what-if that no stored cube can give, and for which a netting set is valued again."""

import math
from collections.abc import Sequence

import numpy as np

from cvagraph.analytics.estimation.driver import DrawSettings, EstimatorDriver, InThisThread, Subject, book_of
from cvagraph.analytics.estimation.estimators import estimator_inputs, estimator_steps, unsupported_reason
from cvagraph.analytics.joint_default import exposed_to_joint_default
from cvagraph.book.book import Book
from cvagraph.pretrade.proposal import Deal
from cvagraph.runs.session import RunSession
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.xva.spread import NO_SPREAD, FairSpread, with_spread

_MULTILEVEL = {"estimator": "multilevel", "stepping": "path-dependent", "control_variate": False}


def at_joint_default(
    session: RunSession, book: Book, deal: Deal, on_cube: Sequence[Estimate]
) -> list[Estimate] | None:
    """CVA_W before, after and of the new trades alone, if the counterparty can default with a name that
    it protects. Whichever of the three cannot keeps its figure `on_cube`."""
    if not any(isinstance(trade, CreditTrade) for trade in (*deal.held, *deal.new)):
        return None
    cases = [(deal.terms, deal.held), (deal.terms, [*deal.kept, *deal.new]), (deal.fresh_terms, deal.new)]
    exposed = [exposed_to_joint_default(book_of(book, [terms], trades)) for terms, trades in cases]
    found = list(on_cube)
    for k, some in enumerate(exposed):
        for closeout in (each.prepare(session.book.simulator) for each in some):
            totals = np.sum([closeout.sums(block).loss[0] for block in session.blocks()], axis=0)
            found[k] = Estimate.of_batches(totals, session.sums.sizes)
    return found if any(exposed) else None


def multilevel_spread(book: Book, deal: Deal, on_grid: FairSpread) -> tuple[Estimate, str]:
    """The running spread for CVA_I, and the reason if there is none.

    Incremental CVA is taken once, at the spread found on the grid. That is so near the answer that one
    Newton step finishes the job, and no level is drawn twice.
    """
    simulation = book.settings.simulation.model_copy(update=_MULTILEVEL)
    if reason := unsupported_reason(book, deal.terms, simulation):
        return NO_SPREAD.spread, f"There is no multilevel spread: {reason}."
    if math.isnan(on_grid.spread.value):
        return NO_SPREAD.spread, ""
    after = [*deal.kept, *(with_spread(trade, on_grid.spread.value) for trade in deal.new)]
    sides = {"after": after, "before": deal.held}
    sets = [deal.terms.model_copy(update={"netting_set": side}) for side in sides]
    trades = [trade.model_copy(update={"netting_set": side}) for side in sides for trade in sides[side]]
    both = book_of(book, sets, trades)
    if (case := estimator_inputs(both, sets, simulation.sampler)) is None:
        return on_grid.spread, ""
    difference, driver = (
        Subject(both, sets, (1.0, -1.0)),
        EstimatorDriver(InThisThread(), both, DrawSettings.of(simulation)),
    )
    return on_grid.paying_for(
        driver.pursue({difference: estimator_steps(case, simulation)})[difference].cva
    ), ""
