"""The risk weights and correlations of SA-CVA (MAR50.54-77)."""

from typing import Literal, NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.capital.bacva import risk_weight

RiskClass = Literal["IR", "FX", "CCS", "RCS", "EQ", "CO"]
"""CCS is the counterparties' credit spreads, and RCS those of reference names."""

RATE_TENORS = {"1y": 1.0, "2y": 2.0, "5y": 5.0, "10y": 10.0, "30y": 30.0}
CREDIT_TENORS = {"0.5y": 0.5, "1y": 1.0, "3y": 3.0, "5y": 5.0, "10y": 10.0}
QUALIFIED_INDICES = "8"
"""Their bucket among counterparty spreads."""

_MAJOR_CURRENCIES = ("USD", "EUR", "GBP", "AUD", "CAD", "SEK", "JPY")
_RATE_WEIGHTS = {"1y": 1.11, "2y": 0.93, "5y": 0.74, "10y": 0.74, "30y": 0.74, "inflation": 1.11}
_SECTORS = ("1a", "1b", "2", "3", "4", "5", "6")
_EQUITY_WEIGHTS = (55, 60, 45, 55, 30, 35, 40, 50, 70, 50, 70, 15, 25)
_COMMODITY_WEIGHTS = (30, 35, 60, 80, 40, 45, 20, 35, 25, 35, 50)


def _symmetric(*rows: tuple[int, ...]) -> Floats:
    """From the percentages above the diagonal."""
    matrix = np.eye(len(rows) + 1) / 2
    for k, row in enumerate(rows):
        matrix[k, k + 1 :] = np.array(row) / 100
    return matrix + matrix.T


_RATE_CORRELATIONS = _symmetric((91, 72, 55, 31), (87, 72, 45), (91, 68), (83,))
_COUNTERPARTY_GAMMAS = _symmetric(
    (10, 20, 25, 20, 15, 0, 45),
    (5, 15, 20, 5, 0, 45),
    (20, 25, 5, 0, 45),
    (25, 5, 0, 45),
    (5, 0, 45),
    (0, 45),
    (0,),
)
_REFERENCE_GAMMAS = _symmetric(
    (75, 10, 20, 25, 20, 15), (5, 15, 20, 15, 10), (5, 15, 20, 5), (20, 25, 5), (25, 5), (5,)
)


class RiskFactor(NamedTuple):
    risk_class: RiskClass
    measure: Literal["delta", "vega"]
    bucket: str
    """A currency, a counterparty's sector, or a number."""
    factor: str = ""
    """A tenor, `parallel`, `inflation`, or `rate` for the vega of rates."""
    name: str = ""
    """Of a counterparty spread, like the next two."""
    group: str = ""
    is_investment_grade: bool = True

    @property
    def aggregated_in(self) -> str:
        """Sectors 1a and 1b keep their own weights, but are one bucket."""
        return self.bucket.rstrip("ab") if self.risk_class == "CCS" else self.bucket


def has_tenors(currency: str, reporting_currency: str) -> bool:
    return currency in (reporting_currency, *_MAJOR_CURRENCIES)


def reference_bucket(sector: str | None, is_investment_grade: bool) -> int:
    """With no sector, of a qualified index."""
    if sector is None:
        return 16 if is_investment_grade else 17
    return _SECTORS.index(sector) + (1 if is_investment_grade else 8) if sector in _SECTORS else 15


def weight(factor: RiskFactor, reporting_currency: str) -> float:
    bucket = factor.bucket
    if factor.measure == "vega":
        return 0.78 if factor.risk_class == "EQ" and (int(bucket) <= 8 or bucket == "12") else 1.0
    match factor.risk_class:
        case "IR":
            return _RATE_WEIGHTS[factor.factor] / 100 if has_tenors(bucket, reporting_currency) else 0.0158
        case "FX":
            return 0.11
        case "CCS" if bucket == QUALIFIED_INDICES:
            return 0.015 if factor.is_investment_grade else 0.05
        case "CCS":
            return risk_weight(bucket, factor.is_investment_grade)
        case "RCS":
            by_sector = [risk_weight(sector, is_good) for is_good in (True, False) for sector in _SECTORS]
            return (*by_sector, 0.12, 0.015, 0.05)[int(bucket) - 1]
        case _:
            return (_EQUITY_WEIGHTS if factor.risk_class == "EQ" else _COMMODITY_WEIGHTS)[
                int(bucket) - 1
            ] / 100


def factor_correlation(risk_class: RiskClass, first: str, second: str) -> float:
    """Within a bucket."""
    if first == second:
        return 1.0
    if risk_class == "CCS":
        return 0.9
    tenors = list(RATE_TENORS)
    return (
        0.4
        if "inflation" in (first, second)
        else _RATE_CORRELATIONS[tenors.index(first), tenors.index(second)]
    )


def name_correlations(names: list[RiskFactor]) -> Floats:
    """(name, name), within a bucket."""
    groups = np.array([each.group or f" {each.name}" for each in names])
    qualities = np.array([each.is_investment_grade for each in names])
    unrelated = 0.8 if names[0].bucket == QUALIFIED_INDICES else 0.5
    found = np.where(groups[:, None] == groups, 0.9, unrelated) * np.where(
        qualities[:, None] == qualities, 1, 0.8
    )
    np.fill_diagonal(found, 1.0)
    return found


def bucket_correlation(risk_class: RiskClass, first: str, second: str) -> float:
    """γ, of two different buckets."""
    if risk_class in ("IR", "FX"):
        return 0.5 if risk_class == "IR" else 0.6
    low, high = sorted((int(first), int(second)))
    if risk_class == "CCS":
        return _COUNTERPARTY_GAMMAS[low - 1, high - 1]
    other = 15 if risk_class == "RCS" else 11  # the buckets after it are indices
    if other in (low, high):
        return 0.0
    if high > other:
        return 0.75 if low > other else 0.45
    if risk_class == "RCS":
        return _REFERENCE_GAMMAS[(low - 1) % 7, (high - 1) % 7] * (0.5 if low <= 7 < high else 1.0)
    return 0.15 if risk_class == "EQ" else 0.2
