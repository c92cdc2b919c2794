"""The standardised approach to CVA capital: from sensitivities to capital (MAR50.51-53)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.capital import sacva_parameters as parameters
from cvagraph_core.capital.sacva_parameters import RiskClass, RiskFactor

_DISALLOWANCE = 0.01


class Sensitivity(NamedTuple):
    """Each change in value is divided by its shift."""

    factor: RiskFactor
    cva: Floats
    """(case,). Several cases, such as the estimate moved by its noise, are aggregated at once."""
    hedge: float = 0.0


class Charge(NamedTuple):
    """Of one risk class's delta or vega. Arrays are (case,)."""

    risk_class: RiskClass
    measure: str
    buckets: dict[str, tuple[Floats, Floats]]
    """K and S of each."""
    squared: Floats
    """The correlations of reference spreads can make it negative."""

    @property
    def capital(self) -> Floats:
        return np.sqrt(np.maximum(self.squared, 0.0))


def charges(sensitivities: Sequence[Sensitivity], reporting_currency: str) -> Iterator[Charge]:
    """The capital is their sum. Sensitivities to one factor add up."""
    classes: dict[tuple[RiskClass, str], dict[str, list[Sensitivity]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in sensitivities:
        classes[each.factor.risk_class, each.factor.measure][each.factor.aggregated_in].append(each)
    for (risk_class, measure), members in classes.items():
        buckets = {name: _bucket(own, reporting_currency) for name, own in members.items()}
        sizes, sums = np.swapaxes(list(buckets.values()), 0, 1)
        gammas = [
            [0.0 if b == c else parameters.bucket_correlation(risk_class, b, c) for c in buckets]
            for b in buckets
        ]
        yield Charge(risk_class, measure, buckets, (sizes**2 + sums * (np.array(gammas) @ sums)).sum(axis=0))


def _bucket(members: Sequence[Sensitivity], reporting_currency: str) -> tuple[Floats, Floats]:
    """The correlation of two factors is that of their names times that of their tenors."""
    names = {each.factor.name: each.factor for each in members}
    row, column = (
        {key: k for k, key in enumerate(keys)}
        for keys in (names, {each.factor.factor: 0 for each in members})
    )
    cva, hedges = np.zeros((len(members[0].cva), len(row), len(column))), np.zeros((len(row), len(column)))
    for factor, by_case, hedge in members:
        weight, (i, j) = (
            parameters.weight(factor, reporting_currency),
            (row[factor.name], column[factor.factor]),
        )
        cva[:, i, j] += weight * by_case
        hedges[i, j] += weight * hedge
    net, risk_class = cva - hedges, members[0].factor.risk_class
    tenors = np.array([[parameters.factor_correlation(risk_class, k, n) for n in column] for k in column])
    variance = (parameters.name_correlations(list(names.values())) @ net @ tenors * net).sum(axis=(1, 2))
    size = np.sqrt(variance + _DISALLOWANCE * (hedges**2).sum())
    return size, np.clip(net.sum(axis=(1, 2)), -size, size)
