"""What ORE's xva analytic asks for, as a job's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np

from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.parameters import Parameters, Setup
from cvagraph_storage.ore.portfolio import Row
from cvagraph_storage.ore.simulation import Sampling

_CALCULATIONS = vocabulary.one_of(
    {each: each for each in ("Symmetric", "AsymmetricCVA", "AsymmetricDVA", "NoLag")}
)
_FLOWS = vocabulary.one_of({"Unspecified": "", "BothPay": "paid", "NonePay": "returned"})
_FLAT_SPREAD = 1e-6
_AMOUNTS = ("threshold", "own_threshold", "minimum_transfer", "independent_amount")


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
    has_dva, has_funding = xva.is_on("dva"), xva.is_on("fva")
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
            metrics[key] = _spread(found, xva, parameter, curves, currency, sampling.dates)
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


def _spread(
    found: Xva, xva: Parameters, name: str, curves: YieldCurves, currency: str, dates: Sequence[date]
) -> float:
    """The mean, over the grid, of a funding curve's rate above the discount rate."""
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
    times = np.array([sources.market.time(day) for day in dates])
    spreads = (curves.curve(base).log(times) - curves.curve(entry).log(times)) / times
    if np.ptp(spreads) > _FLAT_SPREAD:
        found.remarks.append(
            named.problem(
                f"Its spread runs from {1e4 * spreads.min():.1f}bp to {1e4 * spreads.max():.1f}bp. FVA takes "
                f"one, {1e4 * spreads[-1]:.1f}bp, which is the mean over the grid."
            )
        )
    return round(float(spreads[-1]), 10)


def with_margin_periods(
    rows: Sequence[Row], setup: Setup, sampling: Sampling
) -> tuple[list[Row], list[Problem], list[Problem]]:
    """The netting sets as ORE's run lags them, remarks, and what is not supported."""
    kind = setup.xva.get("calculationType", _CALCULATIONS, "Symmetric")
    secured = [row for row in rows if "collateral" in row]
    place, remarks, unsupported = setup.xva.find("calculationType") or setup.xva.section, [], []
    if not secured:
        return list(rows), [], []
    if any(float(row.get(amount) or 0) for row in secured for amount in _AMOUNTS):
        remarks.append(
            place.problem(
                "ORE holds a CSA's thresholds and other amounts against discounted values. Here they meet "
                "the values themselves, so CVA can differ by 10% over ten years."
            )
        )
    if sampling.close_out or kind == "NoLag":
        lag = sampling.close_out or Tenor(0, "D")
        if any(Tenor.parse(row["margin_period"]).rough_days != lag.rough_days for row in secured):
            remarks.append(
                place.problem(f"As in ORE's run, every margin period is the close-out lag, {lag}.")
            )
        if sampling.close_out and not sampling.ages_trades:
            message = "Unlike under StickyDate, trades age during a close-out, so their carry is exposure."
            remarks.append(place.problem(message))
        return (
            [row | {"margin_period": str(lag)} if "collateral" in row else row for row in rows],
            remarks,
            [],
        )
    if kind == "AsymmetricDVA":
        unsupported.append(place.problem("A margin period for our own postings alone is not supported."))
    elif kind == "AsymmetricCVA":
        remarks.append(place.problem("Our own postings lag too. That changes CVA little, and raises DVA."))
    step = np.median([(later - day).days for day, later in pairwise([setup.as_of, *sampling.dates])])
    periods = {Tenor.parse(row["margin_period"]).rough_days for row in secured}
    if any((days and abs(days / step - round(days / step)) > 0.1) or 0 < days < step / 2 for days in periods):
        remarks.append(
            place.problem(
                "A margin period is no whole number of the grid's steps. ORE rounds it down to one, and "
                "here it is kept, so exposure under a CSA is higher."
            )
        )
    return list(rows), remarks, unsupported
