"""What ORE's xva analytic asks for, as a job's settings."""

from dataclasses import dataclass, field

import numpy as np

from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.parameters import Parameters, Setup
from cvagraph_storage.ore.simulation import Sampling

_FLOWS = vocabulary.one_of({"Unspecified": "", "BothPay": "paid", "NonePay": "returned"})
_FLAT_SPREAD = 1e-6


@dataclass
class Xva:
    metrics: dict[str, object]
    """The section of job.toml."""
    own_name: str | None
    exercises_breaks: bool
    remarks: list[Problem] = field(default_factory=list)


def read_xva(setup: Setup, sampling: Sampling, curves: YieldCurves, currency: str) -> Xva:
    xva = setup.xva
    named = xva.get("dvaName", vocabulary.name, None)
    has_dva, has_funding = xva.is_on("dva"), xva.is_on("fva") | xva.is_on("mva")
    own_name = named if has_dva or has_funding else None
    is_sticky = sampling.close_out is not None and not sampling.ages_trades
    flows = xva.get("mporCashFlowMode", _FLOWS, "") or ("returned" if is_sticky else "paid")
    counts_flows = setup.simulation.is_on("includeReferenceDateEvents") | setup.general.is_on(
        "includeReferenceDateEvents"
    )
    metrics: dict[str, object] = {
        "pfe": [xva.get("quantile", _level, 0.95)],
        "cva_rule": "end",
        "flows_on_date": "include" if counts_flows else None,
        "flows_in_margin_period": flows,
        "own_name": own_name,
    }
    found = Xva(metrics, own_name, xva.is_on("exerciseNextBreak"))
    for key, parameter in (("funding_spread", "fvaBorrowingCurve"), ("lending_spread", "fvaLendingCurve")):
        if xva.find(parameter) and has_funding:
            metrics[key] = _spread(xva, parameter, curves, currency)
        elif has_funding:
            metrics[key] = 0.0
    for _, analytic in setup.analytics:
        if analytic.get("baseCurrency", str, currency) != currency:
            message = f"All results are in {currency}, the model's DomesticCcy."
            found.remarks.append(analytic.require("baseCurrency").problem(message))
    return found


def _level(text: str) -> float:
    if not 0 < (level := vocabulary.number(text)) < 1:
        raise ValueError(f"{level:g} must be between 0 and 1, such as 0.95")
    return level


def _spread(xva: Parameters, name: str, curves: YieldCurves, currency: str) -> float | dict[str, float]:
    """A funding curve's zero rate above the discount rate, on the pillars of both unless it is flat."""
    sources, named = curves.sources, xva.require(name)
    entry = sources.entries("YieldCurves").get(vocabulary.name(named.text))
    if entry is None:
        try:
            entry = sources.entry("IndexForwardingCurves", vocabulary.index(named.text))
        except ValueError:
            entry = sources.entry("YieldCurves", named.text)
    # ORE measures it against the default configuration's discount curve.
    base = sources.entries("DiscountingCurves", "default").get(currency) or sources.entry(
        "DiscountingCurves", currency
    )
    curve = curves.curve(entry) / curves.curve(base)
    spreads = curve.zero_rate(curve.times).round(12).tolist()
    if np.ptp(spreads) < _FLAT_SPREAD:
        return round(spreads[-1], 10)
    return {
        day.isoformat(): spread
        for day, spread in zip(calendar_dates(curve.times, sources.as_of), spreads, strict=True)
    }
