"""When legs make their last payment, and how far they read their curves, without building a schedule."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.dates import as_days, days_between
from cvagraph_core.market.schedule import Schedule

_BLOCK = 512
"""Days that are worked out together: rolling one date costs NumPy nearly as much as rolling hundreds."""


class EndRule(NamedTuple):
    """The conventions that bear on the end of a leg."""

    schedule: Schedule
    exchange_lag: int | None = None
    """If a notional is repaid."""
    index_calendar: Calendar = Calendar("none")
    fixing_lag: int = 0
    index_lag: int = 0
    """Business days from a fixing to the value date of its rate."""
    overrun: int = 0
    """Calendar days for which a rate or a price may be read after that."""


def days_to_end(rules: frozenset[EndRule], day: date) -> tuple[int, int]:
    """Days from an unadjusted period end to its latest payment, and to a day beyond which no rate runs."""
    block, place = divmod(day.toordinal(), _BLOCK)
    payment, horizon = _tabulated(rules, block)
    return payment[place], horizon[place]


@lru_cache(maxsize=2048)
def _tabulated(rules: frozenset[EndRule], block: int) -> tuple[list[int], list[int]]:
    days = as_days([date.fromordinal(block * _BLOCK)]) + np.arange(_BLOCK)
    paid, read = [], []
    for rule in rules:
        schedule, fixings = rule.schedule, rule.index_calendar
        end = schedule.calendar.adjust(days, schedule.roll)
        paid.append(schedule.payment_days(end))
        if rule.exchange_lag is not None:
            paid.append(schedule.calendar.advance(end, rule.exchange_lag))
        # As `floating_interest` has it, where a rate runs for at least a day.
        read += [
            end,
            fixings.advance(fixings.advance(end, -rule.fixing_lag), rule.index_lag) + 1 + rule.overrun,
        ]
    payment, horizon = (days_between(days, np.max(each, axis=0)).tolist() for each in (paid, paid + read))
    return payment, horizon
