"""A spread over the discount rate, given as one number or by maturity."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.tenor import Tenor


def maturity(text: str, as_of: date) -> date:
    """Of a tenor or an ISO date. Raises ValueError."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        try:
            return Tenor.parse(text).after(as_of)
        except ValueError:
            raise ValueError(f'"{text}" is no maturity. Write one such as 5Y or 2030-01-15') from None


def spread_curve(spreads: float | Mapping[str, float], as_of: date) -> Curve:
    """Each spread is a continuous zero rate. If every maturity has passed, the last spread holds."""
    if not isinstance(spreads, Mapping):
        return Curve.flat(spreads)
    by_day = {(maturity(text, as_of) - as_of).days: spread for text, spread in spreads.items()}
    if not (days := sorted(day for day in by_day if day > 0)):
        return Curve.flat(by_day[max(by_day)])
    times = np.array(days) / DAYS_PER_YEAR
    return Curve(times, -times * np.array([by_day[day] for day in days]))
