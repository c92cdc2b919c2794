"""ORE's ways to interpolate a curve, and the pillars with which a log-linear curve follows any of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import Element

Function = Callable[[Floats], Floats]

_CUBICS = {
    "CubicSpline": "CubicNaturalSpline",
    "MonotonicCubicSpline": "MonotonicCubicNaturalSpline",
    "NaturalCubic": "KrugerCubic",
    "FinancialCubic": "KrugerCubic",
    "Hermite": "ParabolicCubic",
}
"""By ORE's name, without any Log: QuantLib's interpolation."""
_METHODS = [
    "LogLinear", "Linear", "BackwardFlat", "CubicSpline", "NaturalCubic", "FinancialCubic", "Hermite",
    "LogCubicSpline", "MonotonicLogCubicSpline", "LogNaturalCubic", "LogFinancialCubic",
]  # fmt: skip
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class ShapedCurve(Curve):
    """Not log-linear between its pillars."""

    function: Function

    def log(self, time: Any) -> Any:
        return self.function(np.atleast_1d(time)).reshape(np.shape(time))[()]


def interpolant(method: str, nodes: Floats, values: Floats) -> Function:
    """Within the nodes."""
    if "Log" in method:
        of_logs = interpolant(method.replace("Log", ""), nodes, np.log(values))
        return lambda x: np.exp(of_logs(x))
    if method == "BackwardFlat":
        return lambda x: values[np.minimum(np.searchsorted(nodes, x), len(nodes) - 1)]
    if method == "Linear" or len(nodes) < 3 or not np.isfinite(values).all():
        return lambda x: np.interp(x, nodes, values)
    import QuantLib as ql

    cubic = getattr(ql, _CUBICS[method])(nodes.tolist(), values.tolist())
    return lambda x: np.array([cubic(each, True) for each in x.tolist()])


@dataclass(frozen=True)
class Shape:
    as_of: date
    variable: str = "Discount"
    method: str = "LogLinear"
    day_count: str = "ACT/365F"

    @classmethod
    def of(cls, element: Element, usual: "Shape") -> "Shape":
        variables = vocabulary.one_of({each: each for each in ("Discount", "Zero", "Forward")})
        variable = element.get("InterpolationVariable", variables, usual.variable)
        methods = ["Linear", "BackwardFlat"] if variable == "Forward" else _METHODS
        method = element.get("InterpolationMethod", vocabulary.one_of({m: m for m in methods}), usual.method)
        if method not in methods:
            raise element.error(f"Forwards need an InterpolationMethod. Give {' or '.join(methods)}.")
        day_count = element.get("YieldCurveDayCounter", vocabulary.day_count, usual.day_count)
        return cls(usual.as_of, variable, method, day_count)

    @property
    def is_log_linear(self) -> bool:
        steps = (self.variable, self.method) in (("Discount", "LogLinear"), ("Forward", "BackwardFlat"))
        return steps and self.day_count in ("ACT/365F", "ACT/360")

    def curve(self, times: Floats, logs: Floats) -> Curve:
        """Beyond the last pillar, the forward rate stays as it is there."""
        if self.is_log_linear:
            return Curve(times, logs)
        nodes = np.append(0.0, self._clock(times))
        within, last = self._logs(nodes, np.append(0.0, logs)), nodes[-1]
        near = within(last - _STEP * np.arange(3))
        slope = (3 * near[0] - 4 * near[1] + near[2]) / (2 * _STEP)

        def log(time: Floats) -> Floats:
            clock = self._clock(time)
            return within(np.minimum(clock, last)) + slope * np.maximum(clock - last, 0)

        return ShapedCurve(times, logs, log)

    def _logs(self, nodes: Floats, logs: Floats) -> Function:
        if self.variable == "Discount":
            discount = interpolant(self.method, nodes, np.exp(logs))
            return lambda x: np.log(discount(x))
        if self.variable == "Zero":
            rates = -logs[1:] / nodes[1:]
            zero = interpolant(self.method, nodes, np.append(rates[0], rates))
            return lambda x: -zero(x) * x
        if self.method == "BackwardFlat":
            return interpolant("Linear", nodes, logs)
        means = -np.diff(logs) / np.diff(nodes)
        forwards = np.full(len(nodes), means[0])
        for k, mean in enumerate(means):
            forwards[k + 1] = 2 * mean - forwards[k]

        def integral(x: Floats) -> Floats:
            k = np.maximum(np.searchsorted(nodes, x) - 1, 0)
            return logs[k] - (x - nodes[k]) * (forwards[k] + np.interp(x, nodes, forwards)) / 2

        return integral

    def _clock(self, time: Floats) -> Floats:
        if self.day_count in ("ACT/365F", "ACT/360"):  # no interpolation depends on the unit of time
            return time
        today = np.full(len(time), np.datetime64(self.as_of, "D"))
        return year_fraction(self.day_count, today, today + whole_days(time), Calendar("BR"))


def whole_days(times: Floats) -> Ints:
    return np.rint(times * DAYS_PER_YEAR).astype(np.int64)


def knots(daily: Floats, tolerance: float, given: Iterable[int] = ()) -> list[int]:
    """The days after day 0 between which straight lines stay within `tolerance` of the daily values."""
    found = sorted({0, len(daily) - 1, *(int(day) for day in given if day < len(daily))})
    spans = list(pairwise(found))
    while spans:
        first, last = spans.pop()
        miss = np.abs(daily[first : last + 1] - np.linspace(daily[first], daily[last], last - first + 1))
        if miss.max() > tolerance:
            middle = first + int(miss.argmax())
            found.append(middle)
            spans += [(first, middle), (middle, last)]
    return sorted(found)[1:]
