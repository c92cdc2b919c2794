"""Reads portfolio files trade by trade. A trade is restated whole, or refused with its reasons."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, Need, NeedKind, Row, Setting, as_row, dated
from cvagraph_storage.ore.portfolio.products import product_cells
from cvagraph_storage.ore.portfolio.schedules import read_dates
from cvagraph_storage.ore.xml import Element, LineProblem, stream_xml

MOST_LABELS = 50


@dataclass(frozen=True, slots=True)
class ImportedTrade:
    row: Row
    legs: tuple[Row, ...]
    counterparty: str
    needs: frozenset[Need]
    file: str
    line: int

    @property
    def trade_id(self) -> str:
        return self.row["trade_id"]

    @property
    def netting_set(self) -> str:
        return self.row["netting_set"]

    def problem(self, message: str) -> Problem:
        return LineProblem(self.file, self.line, f"trade {self.trade_id}", message)


@dataclass(frozen=True, slots=True)
class RefusedTrade:
    trade_id: str
    netting_set: str
    counterparty: str
    """These two are empty if the trade's envelope cannot be read."""
    problems: tuple[Problem, ...]
    """Each has the place and the reason, and names the trade."""


@dataclass
class Portfolio:
    trades: list[ImportedTrade] = field(default_factory=list)
    refused: list[RefusedTrade] = field(default_factory=list)
    counterparties: dict[str, str] = field(default_factory=dict)
    """By netting set, with the sets of refused trades."""
    labels: list[str] = field(default_factory=list)
    """The columns of `trades` that are no terms, which job.toml should declare as labels."""
    warnings: list[Problem] = field(default_factory=list)
    """One for each cause, at the first trade that has it."""

    def trade_rows(self) -> Iterator[Row]:
        return (trade.row for trade in self.trades)

    def leg_rows(self) -> Iterator[Row]:
        return (leg for trade in self.trades for leg in trade.legs)

    def needed(self, kind: NeedKind) -> list[str]:
        """ORE's names of what the imported trades need of this kind."""
        distinct = {trade.needs for trade in self.trades}
        return sorted({need.name for needs in distinct for need in needs if need.kind == kind})


def read_portfolio(paths: Iterable[Path], setting: Setting) -> Portfolio:
    """Raises InputError only for a file that cannot be read as a portfolio at all."""
    reader = _Reader(setting)
    for path in paths:
        for element in stream_xml(path, "Portfolio"):
            reader.add(element)
    return reader.finish()


class _Reader:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.portfolio = setting, Portfolio()
        self.ids: set[str] = set()
        self.needs: dict[frozenset[Need], frozenset[Need]] = {}
        """Like trades share one set."""
        self.warned: dict[tuple[str | None, str], tuple[Problem, int]] = {}

    def add(self, trade: Element) -> None:
        draft = Draft(self.setting)
        trade_id = trade.attribute("id", str) or f"at line {trade.line}"
        netting_set = counterparty = ""
        try:
            if trade.tag != "Trade":
                raise trade.error("A portfolio holds only Trade elements. Remove it.")
            netting_set, counterparty = self._parties(trade, trade_id, draft)
            self._check_names(trade, trade_id, netting_set, counterparty)
            cells = product_cells(trade, draft)
            cells |= _breaks(trade, cells, draft) | self._labels(trade, draft)
            problems = trade.unread("Remove it if it does not change the trade.")
        except InputError as error:
            cells, problems = {}, list(error.problems)
        if problems:
            named = tuple(_of_trade(problem, trade_id) for problem in problems)
            self.portfolio.refused.append(RefusedTrade(trade_id, netting_set, counterparty, named))
            return
        cells |= {"fees": dated(sorted(draft.fees)), "fee_currency": draft.fee_currency}
        row = as_row({"trade_id": trade_id, "netting_set": netting_set} | cells)
        legs = tuple(as_row({"trade_id": trade_id} | leg) for leg in draft.legs)
        needs = self.needs.setdefault(frozenset(draft.needs), frozenset(draft.needs))
        self.portfolio.trades.append(ImportedTrade(row, legs, counterparty, needs, trade.file, trade.line))
        for cause, warning in {
            (each.column, each.message): each for each in reversed(draft.warnings)
        }.items():
            first, count = self.warned.get(cause) or (_of_trade(warning, trade_id), 0)
            self.warned[cause] = first, count + 1

    def finish(self) -> Portfolio:
        for first, count in self.warned.values():
            more = f" The same holds for {count - 1:,} more." if count > 1 else ""
            self.portfolio.warnings.append(
                LineProblem(first.file, first.row, first.column, first.message + more)
            )
        return self.portfolio

    def _check_names(self, trade: Element, trade_id: str, netting_set: str, counterparty: str) -> None:
        if (other := self.portfolio.counterparties.setdefault(netting_set, counterparty)) != counterparty:
            raise trade.error(
                f"The netting set {netting_set} is with {other}, not {counterparty}. Change one."
            )
        if trade.attribute("id", str) is None:
            raise trade.error('It has no id. Add one, as in <Trade id="SWAP-1">.')
        if trade_id in self.ids:
            raise trade.error("An earlier trade has the same id. Change one.")
        self.ids.add(trade_id)

    def _parties(self, trade: Element, trade_id: str, draft: Draft) -> tuple[str, str]:
        envelope = trade.require("Envelope")
        counterparty = envelope.need("CounterParty", words.name)
        netting_set = envelope.get("NettingSetId", str) or envelope.get("NettingSetDetails/NettingSetId", str)
        envelope.waive("NettingSetDetails", "PortfolioIds")  # they serve ORE's other analytics
        if netting_set is None:
            netting_set = f"{trade_id}-alone"
            draft.warn(envelope, "It has no NettingSetId, so the trade is a netting set of its own.")
        return netting_set, counterparty

    def _labels(self, trade: Element, draft: Draft) -> Cells:
        """The envelope's AdditionalFields. The prefix keeps them apart from our own columns."""
        known, labels = self.portfolio.labels, Cells()
        for each in trade.all("Envelope/AdditionalFields/*"):
            if each.tag in ("discount_curve", "security_spread"):
                raise each.error("A trade's own discounting is not supported. Remove it.")
            each.waive_all()
            column = "ore_" + re.sub(r"[\W_]", "", each.tag.lower())
            if each.children or (column not in known and len(known) == MOST_LABELS):
                draft.warn(
                    trade, f"AdditionalFields that are nested, or after the {MOST_LABELS}th, are not kept."
                )
                continue
            if column not in known:
                known.append(column)
            labels[column] = " ".join(each.text.split())
        return labels


def _of_trade(problem: Problem, trade_id: str) -> Problem:
    return LineProblem(problem.file, problem.row, f"trade {trade_id}, {problem.column}", problem.message)


def _breaks(trade: Element, cells: Cells, draft: Draft) -> Cells:
    """ORE acts on mutual breaks alone, and only if it is told to exercise them."""
    days = set()
    for action in trade.all("TradeActions/TradeAction"):
        if (action.get("Type", str), action.get("Owner", str)) == ("Break", "Mutual"):
            days |= set(read_dates(action.require("Schedule"), draft.setting).days)
        else:
            action.waive_all()
            draft.warn(action, "As in ORE, an action other than a mutual break plays no part.")
    end = max(map(_last_day, [cells, *draft.legs])) if days else date.min
    to_come = sorted(day for day in days if draft.setting.as_of < day < end)
    return {"break_date": to_come, "break_type": "optional"} if to_come else {}


def _last_day(cells: Cells) -> date:
    """Of a trade's row or a leg's, by its maturity, its listed dates or its dated amounts."""
    row = as_row(cells)
    listed = row.get("maturity") or row.get("dates") or row.get("amounts")
    return date.fromisoformat(listed.split()[-1][:10]) if listed else date.min
