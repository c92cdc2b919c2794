"""CVA_W of the netting sets whose counterparty can default together with a name that they protect."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cvagraph.analytics import REFINEMENTS
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.xva.joint_default import Closeout, DefaultSums, closeout, falls_with
from cvagraph_storage.cube import Cube

_STAGE = "default"
_LATE_PAYMENTS = 0.25
"""Years after its last maturity for which a netting set is kept open, for adjusted and lagged payments."""


@dataclass(frozen=True)
class Exposed:
    """Netting sets of one counterparty that end together, and so share their default times."""

    counterparty: Counterparty
    horizon: float
    sets: Sequence[NettingSet]
    trades: Sequence[Trade]
    timing: Timing

    def prepare(self, simulator: Simulator) -> Closeout:
        context = Context(simulator.model, simulator.grid, simulator.seed, self.timing)
        return closeout(self.counterparty, self.horizon, self.sets, self.trades, context)


def exposed_to_joint_default(book: Book) -> list[Exposed]:
    """The netting sets whose CVA_W does not follow from the cube."""
    alike: dict[tuple[str, float], list[NettingSet]] = defaultdict(list)
    for name in _with_credit_trades(book):
        terms, trades = book.netting_sets[name], _trades(book, name)
        linked = book.counterparties[terms.counterparty].wrong_way
        if not linked and falls_with(terms.counterparty, trades, book.model):
            end = book.market.time(max(trade.maturity for trade in trades)) + (terms.mpor(book.market) or 0)
            alike[terms.counterparty, min(end + _LATE_PAYMENTS, float(book.grid[-1]))].append(terms)
    return [
        Exposed(
            book.counterparties[counterparty],
            horizon,
            sets,
            [trade for terms in sets for trade in _trades(book, terms.netting_set)],
            book.timing,
        )
        for (counterparty, horizon), sets in alike.items()
    ]


def at_joint_default(engine: Engine, exposed: Sequence[Exposed]) -> Mapping[str, tuple[Estimate, Floats]]:
    """By netting set: CVA_W, and the (date,) exposure at default. It reads no cube."""
    book, blocks = engine.book, engine.plan.blocks
    closeouts = [engine.submit("prepare", Exposed.prepare, each, engine.simulator) for each in exposed]
    tasks = (
        ((k, block), engine.submit(_STAGE, Closeout.sums, prepared, scenarios))
        for block, scenarios in enumerate(map(engine.scenarios, blocks))
        for k, prepared in enumerate(closeouts)
    )
    sums: dict[tuple[int, int], DefaultSums] = dict(engine.gather(_STAGE, tasks, len(blocks) * len(exposed)))
    sizes, found = batch_sizes(book.simulator.sampler, engine.plan.paths), {}
    for k, each in enumerate(exposed):
        total = sum((sums[k, block] for block in range(1, len(blocks))), sums[k, 0])
        profiles = total.exposure_at_default(book.grid, each.horizon)
        for terms, loss, profile in zip(each.sets, total.loss, profiles, strict=True):
            found[terms.netting_set] = Estimate.of_batches(loss, sizes), profile
    return found


@REFINEMENTS.register("joint_default")
def joint_default(engine: Engine, cube: Cube, results: Results) -> None:
    results.warnings += _caveats(engine.book)
    if not (exposed := exposed_to_joint_default(engine.book)):
        return
    for name, (cva, profile) in at_joint_default(engine, exposed).items():
        figures = results.netting_sets[name]
        results.netting_sets[name] = replace(
            figures,
            estimates={**figures.estimates, "cva_w": cva},
            profiles={**figures.profiles, "ee_at_default": profile},
        )


def _caveats(book: Book) -> list[str]:
    caveats = []
    for name in _with_credit_trades(book):
        terms = book.netting_sets[name]
        if not falls_with(terms.counterparty, _trades(book, name), book.model):
            continue
        if link := book.counterparties[terms.counterparty].wrong_way:
            caveats.append(
                f"{name} holds protection on its own counterparty. Its CVA_W follows wrong_way {link}, and "
                f"leaves out the loss from {terms.counterparty}'s default. Empty wrong_way to count it."
            )
        elif terms.minimum_transfer:
            caveats.append(f"{name}: at a joint default, the minimum transfer counts as more threshold.")
    return caveats


def _with_credit_trades(book: Book) -> list[str]:
    pairs = zip(book.trades, book.methods, strict=True)
    return sorted({trade.netting_set for trade, method in pairs if method == "credit"})


def _trades(book: Book, netting_set: str) -> list[Trade]:
    return [book.trades[k] for k in book.trades_of[netting_set]]
