"""The two parts of a what-if that no stored cube can give, and for which a netting set is valued again."""

import math
from collections.abc import Sequence

from cvagraph.analytics.estimation.driver import DrawSettings, EstimatorDriver, Subject
from cvagraph.analytics.estimation.estimators import estimator_inputs, estimator_steps, unsupported_reason
from cvagraph.analytics.joint_default import at_joint_default
from cvagraph.book.book import Book
from cvagraph.cluster.executor import Executor
from cvagraph.pretrade.proposal import Deal
from cvagraph.runs.session import RunSession
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.xva.spread import NO_SPREAD, FairSpread, with_spread

_MULTILEVEL = {"estimator": "multilevel", "stepping": "path-dependent", "control_variate": False}


def jointly(
    session: RunSession, book: Book, deal: Deal, on_cube: Sequence[Estimate]
) -> list[Estimate] | None:
    """CVA_W before, after and of the new trades alone, if the counterparty can default with a name that
    it protects, or their values jump when it does. Any other of the three keeps its figure `on_cube`."""
    has_credit = any(isinstance(trade, CreditTrade) for trade in (*deal.kept, *deal.unwound, *deal.new))
    if not (has_credit or book.counterparties[deal.after.terms.counterparty].jump_at_default):
        return None
    cases = [
        (deal.before, [*deal.kept, *deal.unwound]),
        (deal.after, [*deal.kept, *deal.new]),
        (deal.alone, deal.new),
    ]
    found = [at_joint_default(session, book.holding([csa.terms], trades)) for csa, trades in cases]
    if not any(found):
        return None
    return [joint[deal.name][0] if joint else cva for joint, cva in zip(found, on_cube, strict=True)]


def multilevel_spread(book: Book, deal: Deal, on_grid: FairSpread) -> tuple[Estimate, str]:
    """The running spread for CVA_I, and the reason if there is none.

    Incremental CVA is taken once, at the spread found on the grid. That is so near the answer that one
    Newton step finishes the job, and no level is drawn twice.
    """
    simulation = book.settings.simulation.model_copy(update=_MULTILEVEL)
    if reason := unsupported_reason(book, deal.after, simulation):
        return NO_SPREAD.spread, f"There is no multilevel spread: {reason}."
    if math.isnan(on_grid.spread.value):
        return NO_SPREAD.spread, ""
    after = [*deal.kept, *(with_spread(trade, on_grid.spread.value) for trade in deal.new)]
    sides = {"after": after, "before": [*deal.kept, *deal.unwound]}
    sets = [getattr(deal, side).terms.model_copy(update={"netting_set": side}) for side in sides]
    trades = [trade.model_copy(update={"netting_set": side}) for side in sides for trade in sides[side]]
    both = book.holding(sets, trades)
    difference = Subject(both, list(both.csas.values()), (1.0, -1.0))
    if (case := estimator_inputs(difference, simulation.sampler)) is None:
        return on_grid.spread, ""
    driver = EstimatorDriver(Executor(), both, DrawSettings.of(simulation))
    return on_grid.paying_for(
        driver.pursue({difference: estimator_steps(case, simulation)})[difference].cva
    ), ""
