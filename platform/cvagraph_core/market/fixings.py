"""From the fixings table to a history per index or price."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import History
from cvagraph_core.market.quotes import Fixing
from cvagraph_core.problems import Fault


def histories(
    as_of: date, fixings: Sequence[Fixing], indices: Collection[str], prices: Collection[str]
) -> tuple[dict[str, History], list[Fault]]:
    """The fixings up to `as_of` by name, and the faults in them all. Other names are passed over."""
    values: dict[str, dict[date, float]] = defaultdict(dict)
    faults = []
    for position, fixing in enumerate(fixings):
        name = fixing.index
        if name not in indices and name not in prices:
            continue
        if name not in indices and fixing.value <= 0:
            faults.append(Fault(position, "value", f"a price of {name} must be above 0. Check the sign."))
        if fixing.date in values[name]:
            message = f"{name} already has a fixing on {fixing.date}. Keep one of them."
            faults.append(Fault(position, "date", message, cause=f"repeats of {name}"))
        values[name][fixing.date] = fixing.value
    return _before(as_of + timedelta(1), values), faults


def monthly_prints(
    as_of: date, fixings: Sequence[Fixing], indices: Collection[str]
) -> tuple[dict[str, History], list[Fault]]:
    """Likewise of inflation indices, each on the first of its month. This month's cannot be known yet."""
    values: dict[str, dict[date, float]] = defaultdict(dict)
    faults = []
    for position, fixing in enumerate(fixings):
        if (name := fixing.index) not in indices:
            continue
        month = fixing.date.replace(day=1)
        if fixing.value < 1:
            message = (
                f"{fixing.value:g} is no level of {name}. Give the index, such as 126.7, and not its rate."
            )
            faults.append(Fault(position, "value", message, cause=f"levels of {name}"))
        elif values[name].setdefault(month, fixing.value) != fixing.value:
            message = f"{name} already has another print for {month:%Y-%m}. Keep one of them."
            faults.append(Fault(position, "date", message, cause=f"repeats of {name}"))
    return _before(as_of.replace(day=1), values), faults


def _before(end: date, values: Mapping[str, Mapping[date, float]]) -> dict[str, History]:
    past = {}
    for name, by_date in values.items():
        if days := sorted(day for day in by_date if day < end):
            past[name] = History(as_days(days), np.array([by_date[day] for day in days]))
    return past
