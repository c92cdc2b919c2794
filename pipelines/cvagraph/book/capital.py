"""What the capital rules need of a job, and what they had to assume."""

from collections.abc import Iterator, Mapping, Sequence

from cvagraph.book.checks import repeats
from cvagraph.book.findings import Findings
from cvagraph.book.omissions import listed
from cvagraph_core.capital.classification import BASEL_WORDS, Classifier, Gap, basel_word
from cvagraph_core.capital.hedges import CvaHedges
from cvagraph_core.capital.netting_set import SetCapital
from cvagraph_core.capital.products import has_positions
from cvagraph_core.capital.sacva_factors import reference_buckets
from cvagraph_core.capital.underlyings import Underlyings
from cvagraph_core.problems import Fault, Problem, unknown
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.job import JobTables

_ASSUMED: dict[Gap, str] = {
    "assumed rating": "For want of a basel_rating, SA-CCR takes the lowest of the credit_quality of {}.",
    "equity": "For want of an equity_bucket, capital takes {} as single names of no known sector.",
    "commodity": 'For want of a commodity_bucket, capital takes {} as "other" commodities.',
}


def check_capital(
    sets: Mapping[str, SetCapital],
    at: Underlyings,
    trades: Sequence[Trade],
    tables: JobTables,
    findings: Findings,
) -> None:
    """`sets` were built on `at`, whose classifier so knows what they lacked."""
    assert tables.settings
    model, parties = at.model, {each.counterparty.counterparty: each.counterparty for each in sets.values()}
    charged = {name for name, party in parties.items() if not party.is_central}
    held = {trade.trade_id: trade for trade in trades}
    hedges = CvaHedges(tables.cva_hedges.records, held, model, at.classifier)
    findings.refuse(tables.cva_hedges, [*repeats(tables.cva_hedges, "trade_id"), *hedges.faults(charged)])
    findings.refuse(tables.classifications, repeats(tables.classifications, "name"))
    findings.refuse(tables.counterparties, _unknown_words(tables))
    basic = hedges.basic()  # like `reference_buckets`, it asks for the sectors that it needs
    if sold := {row.trade_id for row, _ in hedges.of_spreads("counterparty")} - basic.keys():
        findings.warnings.append(f"BA-CVA counts only bought protection, so it leaves out {listed(sold)}.")
    if tables.settings.capital.sa_cva:
        reference_buckets(trades, model, at.classifier)
        if lacking := sorted(name for name in charged if not parties[name].survival(model.market)):
            message = f"SA-CVA needs a credit curve for {', '.join(lacking)}. Add one, or set sa_cva = false."
            findings.problems.append(Problem("job.toml", None, "capital.sa_cva", message))
    if strangers := sorted({trade.type for trade in trades if not has_positions(trade)}):
        message = f"SA-CCR has no rule for {', '.join(strangers)}. Remove those trades."
        findings.problems.append(Problem(tables.trades.file, None, "type", message))
    findings.problems += missing_classes(at.classifier, tables)
    findings.warnings += assumed_classes(at.classifier, tables)
    findings.warnings += _assumptions(sets, tables, at)


def missing_classes(classifier: Classifier, tables: JobTables) -> Iterator[Problem]:
    names = classifier.gaps["sector"] | classifier.gaps["rating"]
    parties = {row.counterparty for row in tables.counterparties.records}
    for table, own in ((tables.counterparties, names & parties), (tables.classifications, names - parties)):
        rows = [classifier.row(name) for name in sorted(own)]
        lacking = {
            "basel_sector": [
                row.name for row in rows if row.name in classifier.gaps["sector"] and not row.basel_sector
            ],
            "credit_quality": [row.name for row in rows if not (row.credit_quality or row.basel_rating)],
        }
        for column, found in lacking.items():
            if found:
                message = (
                    f"capital needs it for {', '.join(found)}. Give each one of: "
                    f"{', '.join(BASEL_WORDS[column])}."
                )
                yield Problem(table.file, None, column, message)


def assumed_classes(classifier: Classifier, tables: JobTables) -> Iterator[str]:
    for gap, message in _ASSUMED.items():
        if names := classifier.gaps[gap]:
            yield f"{message.format(listed(names))} Add them to {tables.classifications.file}."


def _unknown_words(tables: JobTables) -> Iterator[Fault]:
    for position, party in enumerate(tables.counterparties.records):
        for column, words in BASEL_WORDS.items():
            if (cell := vars(party)[column]) and not basel_word(party, column):
                yield Fault(position, column, f'"{cell}" is unknown. Write one of: {", ".join(words)}.')


def _assumptions(sets: Mapping[str, SetCapital], tables: JobTables, at: Underlyings) -> Iterator[str]:
    assert tables.settings
    parties, settings = [each.counterparty for each in sets.values()], tables.settings.capital
    unweighted = (each for each in parties if each.basel_pd is None and each.basel_risk_weight is None)
    if names := {party.counterparty for party in unweighted if not party.is_central}:
        yield (
            f"Default capital and KVA take a risk weight of 100% for {listed(names)}. "
            "Give them a basel_risk_weight or a basel_pd."
        )
    short = [name for name, each in sets.items() if each.margin and each.own_mpor < each.margin.mpor]
    if short and (settings.sa_cva or settings.exposure == "internal-model"):
        yield (
            f"The margin_period of {listed(short)} is below Basel's floor. SA-CCR takes the floor, "
            "but SA-CVA and "
            "the internal model's EAD rest on the simulation, and so are too low. Lengthen it."
        )
    if names := {name for name in at.classifier.rows if at.classifier.is_contradictory(name)}:
        yield (
            f"The credit_quality and the basel_rating of {listed(names)} disagree. SA-CCR takes a single "
            "name's rating, and CVA capital the quality. Correct one."
        )
    model = at.model
    known = {*model.market.survival, *model.defaults.pools, *model.defaults.defaulted, *model.factors}
    known |= {row.counterparty for row in tables.counterparties.records}
    for row in [row for row in tables.classifications.records if row.name not in known][:1]:
        yield f"{tables.classifications.file}: the name {unknown(row.name, known)}"
