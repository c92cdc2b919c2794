"""Terms that change from period to period: ORE's lists, its dated values, and its amortisations."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, dated
from cvagraph_storage.ore.portfolio.schedules import Dates
from cvagraph_storage.ore.xml import Element

_KINDS = "FixedAmount RelativeToInitialNotional RelativeToPreviousNotional Annuity LinearToMaturity"
_kind = words.one_of({name: name for name in _KINDS.split()})
_ROLLING_SLACK = timedelta(4)
"""By how much a rolled date may fall short of an amortisation's frequency."""
_MOST_AMORTISATIONS = 200


def read_steps(parent: Element, path: str, dates: Dates) -> list[float]:
    """No value, one for all periods, or one for each. A list that is too short keeps its last value."""
    elements = parent.all(path)
    values = [each.value(words.number) for each in elements]
    starts = [each.attribute("startDate", words.date) for each in elements]
    if len(set(values)) < 2:
        return values[:1]
    if not any(starts[1:]):
        return each_period(values, dates)
    given = [day for day in starts[1:] if day]
    if len(given) < len(values) - 1 or given != sorted(given):
        raise elements[1].error("Every value after the first needs a startDate, and they must rise.")
    return [values[bisect_right(given, day)] for day in dates.days[:-1]]


def each_period(values: Sequence[float], dates: Dates) -> list[float]:
    count = len(dates.days) - 1
    return [*values[:count], *[values[-1]] * (count - len(values))]


def step_cells(column: str, values: Sequence[float], dates: Dates) -> Cells:
    """The first value, and the changes in the column of steps."""
    cells: Cells = {column: values[0]} if values else {}
    if len(values) > 1:
        changes = zip(dates.days[1:], pairwise(values), strict=False)
        cells["quantities" if column == "quantity" else f"{column}s"] = dated(
            (day, new) for day, (old, new) in changes if new != old
        )
    return cells


def amortised(
    leg: Element, notionals: list[float], dates: Dates, interest: Sequence[float] | None = None
) -> list[float]:
    """`interest` is what a unit of notional earns in each period of a fixed leg, which an annuity needs."""
    blocks = leg.all("Amortizations/AmortizationData")
    if len(blocks) > _MOST_AMORTISATIONS:
        raise blocks[0].error(f"There are more than {_MOST_AMORTISATIONS}. List the notionals instead.")
    for block in blocks:
        notionals = _after(block, each_period(notionals, dates), dates.days[:-1], interest)
    return notionals


def _after(
    block: Element, notionals: list[float], starts: Sequence[date], interest: Sequence[float] | None
) -> list[float]:
    kind = block.need("Type", _kind)
    if kind == "Annuity" and interest is None:
        raise block.error("An annuity is supported only on a fixed leg. List the notionals instead.")
    size = (
        block.get("Value", words.number, 0.0)
        if kind == "LinearToMaturity"
        else block.need("Value", words.number)
    )
    first, last = block.get("StartDate", words.date, date.min), block.get("EndDate", words.date, date.max)
    frequency = block.get("Frequency", words.tenor, Tenor(0, "D"))
    may_turn_negative = block.get("Underflow", words.boolean, False)

    inside = [period for period, day in enumerate(starts) if first <= day < last]
    due = [period for period in inside if period]
    repaid_in: int | None = None
    for period in range(due[0], len(starts)) if due else ():
        before, repayment = notionals[period - 1], 0.0
        is_time = repaid_in is None or starts[period] > frequency.after(starts[repaid_in]) - _ROLLING_SLACK
        if period <= due[-1] and (is_time or kind == "Annuity"):
            if kind == "LinearToMaturity":
                periods = 1 if repaid_in is None else period - repaid_in
                if repaid_in is None:
                    size = notionals[inside[0]] / (len(starts) + 1 - inside[0])
                repayment = size * periods
            elif kind == "Annuity" and interest is not None:
                repayment = size - interest[period - 1] * before
            else:
                bases = {"RelativeToInitialNotional": notionals[0], "RelativeToPreviousNotional": before}
                repayment = size * bases.get(kind, 1.0)
            repaid_in = period
        notionals[period] = before - (repayment if may_turn_negative else min(repayment, max(before, 0.0)))
        if not abs(notionals[period]) <= words.LARGEST_NUMBER:
            raise block.error("It makes the notional grow without bound. Check its Value.")
    return notionals
