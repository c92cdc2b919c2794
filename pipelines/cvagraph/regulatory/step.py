"""The step that adds a run's capital tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.regulatory.exposure import SetCharge, exposure_tables, set_charges
from cvagraph.regulatory.sacva import sa_cva
from cvagraph_core.capital.bacva import BasicCva
from cvagraph_core.capital.hedges import CvaHedges
from cvagraph_core.sampling.estimate import Estimate

_NOTABLE = 0.1


def regulatory_capital(engine: Engine, results: Results) -> Results:
    book = engine.book
    if not book.settings.capital.enabled:
        return results
    held = {trade.trade_id: trade for trade in book.trades}
    hedges = CvaHedges(book.tables.cva_hedges.records, held, book.model, book.underlyings.classifier)
    with engine.executor.timed("capital"):
        charges = set_charges(book, results)
        scva = {
            name: sum((charges[own].scva for own in sets), Estimate())
            for name, sets in book.rollups["counterparty"].items()
        }
        basic = BasicCva.of({name: each.value for name, each in scva.items()}, list(hedges.basic().values()))
        tables = exposure_tables(book, charges) | {
            "counterparty_capital": _by_counterparty(book, charges, scva, basic)
        }
    cases = replace(basic, scva=np.transpose([each.cases for each in scva.values()]))
    capital = {
        "ba-cva-reduced": Estimate.of_cases(cases.reduced),
        "ba-cva-full": Estimate.of_cases(cases.full),
    }
    if book.settings.capital.sa_cva:
        capital["sa-cva"], results = sa_cva(engine, results, hedges)
    tables["cva_capital"] = pd.DataFrame(
        [{"approach": name} | each.columns("capital") for name, each in capital.items()]
    )
    return results.adding(tables=tables, warnings=_far_from_todays_share(book, basic))


def _by_counterparty(
    book: Book, charges: Mapping[str, SetCharge], scva: Mapping[str, Estimate], basic: BasicCva
) -> pd.DataFrame:
    def row(name: str, own: list[SetCharge]) -> dict[str, object]:
        return {
            "counterparty": name,
            "ead": sum(each.saccr_ead for each in own),
            **sum((each.imm_ead for each in own), Estimate()).columns("imm_ead"),
            **sum((each.default_capital for each in own), Estimate()).columns("default_capital"),
            "cva_risk_weight": own[0].rules.cva_weight,
            **scva[name].columns("scva"),
        }

    rows = [row(name, [charges[own] for own in sets]) for name, sets in book.rollups["counterparty"].items()]
    return pd.DataFrame(rows).assign(
        single_name_hedges=basic.single_name_hedges,
        hedge_misalignment=basic.misalignment,
        ba_cva_contribution=basic.contributions,
    )


def _far_from_todays_share(book: Book, basic: BasicCva) -> Iterator[str]:
    settings, total = book.settings.capital, basic.scva.sum()
    if (
        settings.cost_of_capital
        and total
        and abs((share := basic.k_reduced / total) - settings.cva_share) > _NOTABLE * share
    ):
        yield (
            f"KVA takes {settings.cva_share:.0%} of each counterparty's stand-alone BA-CVA, "
            "and today the book's is "
            f"{share:.0%} of their sum. To follow that, say under [capital] in job.toml: "
            f"cva_share = {share:.2f}."
        )
