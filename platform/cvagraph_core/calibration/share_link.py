"""a and b of the hazard a·S^b, from a history of spreads and share prices (Shen 2014, 4.4.2)."""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.records import Plausible, Positive, Record

FEWEST_DAYS = 3
"""Two would fit exactly, and leave no way to tell how well."""


class SpreadAndPrice(Record):
    """One day in a counterparty's history."""

    counterparty: str
    """A row of the counterparties table."""
    date: datetime.date
    """The day."""
    spread: Annotated[Positive, Plausible(1.0)]
    """Its one-year CDS spread."""
    price: Positive
    """Its share price."""


@dataclass(frozen=True)
class FittedLink:
    a: float
    b: float
    b_se: float
    """As if the days were independent, which understates it for daily data."""
    r_squared: float
    days: Sequence[SpreadAndPrice]
    spreads: Floats
    """What the link gives on each of the days."""


def history_faults(history: Sequence[SpreadAndPrice], recoveries: Mapping[str, float]) -> Iterator[Fault]:
    seen = set()
    for position, day in enumerate(history):
        if (day.counterparty, day.date) in seen:
            yield Fault(position, "date", f"{day.counterparty} already has a row on {day.date}. Keep one.")
        seen.add((day.counterparty, day.date))
    for name, positions in _by_name(history).items():
        if name not in recoveries:
            yield Fault(positions[0], "counterparty", unknown(name, recoveries))
        elif len(positions) < FEWEST_DAYS or len({history[k].price for k in positions}) == 1:
            message = f"{name} needs at least {FEWEST_DAYS} days, and a price that moves. Add more history."
            yield Fault(positions[0], "price", message)


def fit_links(history: Sequence[SpreadAndPrice], recoveries: Mapping[str, float]) -> dict[str, FittedLink]:
    """Least squares of log hazard on log price, with hazard = spread / (1 − recovery)."""
    from scipy.stats import linregress

    links = {}
    for name, positions in _by_name(history).items():
        days, loss = [history[k] for k in positions], 1 - recoveries[name]
        prices = np.array([day.price for day in days])
        line = linregress(np.log(prices), np.log([day.spread / loss for day in days]))
        a, b = float(np.exp(line.intercept)), float(line.slope)
        links[name] = FittedLink(a, b, float(line.stderr), float(line.rvalue**2), days, loss * a * prices**b)
    return links


def _by_name(history: Sequence[SpreadAndPrice]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, day in enumerate(history):
        positions[day.counterparty].append(position)
    return positions
