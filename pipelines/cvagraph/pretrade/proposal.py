"""The trades and unwinds of a what-if, checked against the run's book."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvagraph.book import checks
from cvagraph.book.book import Book, under_collateral
from cvagraph.book.credit import spread_caveats
from cvagraph.book.findings import Findings, in_reading_order
from cvagraph.book.omissions import omitted_risks
from cvagraph.book.surfaces import uncovered_trades
from cvagraph_core.exposure.block import PreparedTrades, initial_margins
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.netting import MARGIN_SIDES, NettingSet
from cvagraph_core.problems import Fault, InputError, Problem, unknown
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import scenarios_today
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.job.legs import with_legs
from cvagraph_storage.job.reading import read_further
from cvagraph_storage.tables import Table


@dataclass(frozen=True)
class Deal:
    """What changes in one netting set."""

    new: Sequence[Trade]
    unwound: Sequence[Trade]
    kept: Sequence[Trade]
    """The run's other trades in the set."""
    before: Csa
    after: Csa
    alone: Csa
    """For the new trades under the same terms, with nothing posted yet."""
    warnings: Sequence[str] = ()
    """From reading the deal's tables."""

    @property
    def name(self) -> str:
        return self.before.name


def deal_in(book: Book, terms: NettingSet, new: Sequence[Trade] = (), unwound: Sequence[Trade] = ()) -> Deal:
    """The deal made of those of the trades that belong to this netting set."""
    name = terms.netting_set
    new, unwound = ([trade for trade in some if trade.netting_set == name] for some in (new, unwound))
    gone, needs = {trade.trade_id for trade in unwound}, [trade.requirements(book.market) for trade in new]
    staying = [k for k in book.trades_of.get(name, ()) if book.trades[k].trade_id not in gone]
    after = book.csa(terms, [*(book.requirements[k] for k in staying), *needs])
    # A set that the deal opens holds nothing before it, whatever its terms.
    before = book.csas.get(name) or book.csa(terms, ()).amended(collateral=None)
    alone = book.csa(terms, needs).amended(balance=None)
    kept = [book.trades[k] for k in staying]
    if (new or unwound) and any(each.today is not None for each in before.terms.initial_margins.values()):
        held, *others = (_margin_today(book, terms, some) for some in ([*kept, *unwound], [*kept, *new], new))
        after, alone = (_scaled_alike(*each, held) for each in zip((after, alone), others, strict=True))
    return Deal(new, unwound, kept, before, after, alone)


def _margin_today(book: Book, terms: NettingSet, trades: Sequence[Trade]) -> dict[str, float]:
    """By side: the model's own figure."""
    figures = {
        f"{side}{end}": cell for side in MARGIN_SIDES for end, cell in (("_today", None), ("_threshold", 0.0))
    }
    csa, context = book.csa(terms, ()).amended(**figures), Context.of(book.simulator, book.timing)
    context = replace(context, grid=book.grid[:2])
    prepared = [PreparedTrades.of_set(csa, trades, context, book.is_plain)] if trades else []
    return {
        side: float(each[0, 0])
        for side, each in initial_margins(csa, prepared, scenarios_today(context)).items()
    }


def _scaled_alike(csa: Csa, modelled: Mapping[str, float], before: Mapping[str, float]) -> Csa:
    """The user's figure for today is of the trades before the deal. Its ratio to the model's is kept."""
    sides = {side: each._replace(threshold=0.0) for side, each in csa.terms.initial_margins.items()}
    return csa.amended(
        **{
            f"{side}_today": float(sides[side].called(np.array(figure), before[side]))
            for side, figure in modelled.items()
            if sides[side].today is not None
        }
    )


def read_deals(
    book: Book,
    held: Mapping[str, Trade],
    trades: Any,
    unwind: Sequence[str],
    netting_sets: Any,
    legs: Any = None,
) -> list[Deal]:
    """`held` is the book's trades by identifier. Raises InputError with every problem."""
    settings = book.settings
    table: Table[Trade] = (
        Table("trades") if trades is None else read_further("trades", trades, settings, book.market)
    )
    of_legs = Table("the legs table") if legs is None else read_further("legs", legs, settings, book.market)
    table = with_legs(table, of_legs)
    opened: Table[NettingSet] = Table("netting_sets")
    if netting_sets is not None:
        opened = read_further("netting_sets", netting_sets, settings, book.market)

    findings = Findings([*opened.problems, *table.problems, *of_legs.problems], [], settings.reading.strict)
    findings.refuse(opened, [*checks.repeats(opened, "netting_set"), *_faults_of_new_sets(opened, book)])
    sets = {terms.netting_set: terms for terms in opened.records} | dict(book.netting_sets)
    refused = checks.names_in(opened, "netting_set") - set(sets)
    findings.refuse(table, _place_trades(table, sets, refused, book))
    findings.refuse(table, [*checks.repeats(table, "trade_id"), *_taken(table, held, unwind)])
    findings.refuse(opened, checks.collateral_faults(opened.records, book.model))
    checks.trades(table, book.tables, book.model, findings)
    if (
        table.records
        and not findings.problems
        and any(trade.start and trade.start <= book.market.as_of for trade in table.records)
    ):
        checks.fixings(book.tables, book.model, findings, table.records)
    for name in unwind:
        if name not in held:
            message = unknown(name, held, "Give a trade_id from the run's trades.csv.")
            findings.problems.append(Problem("what-if", None, "unwind", message))
    if not findings.problems and not table.records and not unwind:
        findings.problems.append(Problem(table.file, None, None, "has no rows. Add a trade, or an unwind."))
    if findings.problems:
        raise InputError(in_reading_order(findings.problems))

    unwound = [held[name] for name in dict.fromkeys(unwind)]
    names = dict.fromkeys(trade.netting_set for trade in (*table.records, *unwound))
    findings.warn(opened, checks.idle_collateral_terms(opened))
    new = under_collateral(table.records, sets, book.market)
    findings.warnings += omitted_risks(
        new, [trade.requirements(book.market) for trade in new], opened.records, book.model
    )
    findings.warnings += uncovered_trades(new, book.model)
    newcomers = {sets[name].counterparty for name in names} - book.sets_of.keys()
    findings.warnings += spread_caveats(
        new, {name: book.counterparties[name] for name in newcomers}, book.model
    )
    understood = ': "counterparty"'  # the one extra column that a what-if reads
    warnings = [
        w
        for w in (*opened.warnings, *table.warnings, *of_legs.warnings, *findings.warnings)
        if not w.lower().endswith(understood)
    ]
    return [replace(deal_in(book, sets[name], new, unwound), warnings=warnings) for name in names]


def _faults_of_new_sets(opened: Table[NettingSet], book: Book) -> Iterator[Fault]:
    for position, terms in enumerate(opened.records):
        if book.netting_sets.get(terms.netting_set, terms) != terms:
            message = f'"{terms.netting_set}" is in the run with other terms. Give the new set a new name.'
            yield Fault(position, "netting_set", message)
        elif flaw := _counterparty_flaw(terms.counterparty, book):
            yield Fault(position, "counterparty", flaw)


def _counterparty_flaw(name: str, book: Book) -> str | None:
    remedy = "Add it and its credit curve to the job, and run that first."
    if name not in book.counterparties:
        return unknown(name, book.counterparties, remedy)
    counterparty = book.counterparties[name]
    if counterparty.survival(book.market) is None and not wrong_way_model(counterparty).stands_alone:
        return f'"{name}" has no credit curve in this run. {remedy}'
    return None


def _place_trades(
    table: Table[Trade], sets: dict[str, NettingSet], refused: set[str], book: Book
) -> list[Fault]:
    """Adds to `sets` those that a `counterparty` column opens."""
    given = (texts for label, texts in table.labels.items() if label.strip().lower() == "counterparty")
    owners, faults = next(given, [""] * len(table.records)), []
    for position, (trade, owner) in enumerate(zip(table.records, owners, strict=True)):
        name = trade.netting_set
        if name in sets and owner and owner != sets[name].counterparty:
            message = f'"{name}" belongs to {sets[name].counterparty}, not {owner}. Mend one of the two.'
            faults.append(Fault(position, "counterparty", message))
        elif name in sets or name in refused:
            continue
        elif not owner:
            remedy = "To open a netting set, name its counterparty in a counterparty column."
            faults.append(Fault(position, "netting_set", unknown(name, sets, remedy)))
        elif flaw := _counterparty_flaw(owner, book):
            faults.append(Fault(position, "counterparty", flaw))
        else:
            sets[name] = NettingSet(netting_set=name, counterparty=owner)
    return faults


def _taken(table: Table[Trade], held: Mapping[str, Trade], unwind: Sequence[str]) -> Iterator[Fault]:
    for position, trade in enumerate(table.records):
        if trade.trade_id in held and trade.trade_id not in unwind:
            message = f'"{trade.trade_id}" is in the run already. Rename it, or unwind it too to amend it.'
            yield Fault(position, "trade_id", message)
