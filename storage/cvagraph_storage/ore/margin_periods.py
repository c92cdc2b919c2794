"""The margin periods of a run's CSAs, which its close-out grid and calculation type can overrule."""

from collections.abc import Iterable, Sequence
from datetime import date

from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.parameters import Setup
from cvagraph_storage.ore.portfolio import Row
from cvagraph_storage.ore.simulation import Sampling

_CALCULATIONS = vocabulary.one_of(
    {each: each for each in ("Symmetric", "AsymmetricCVA", "AsymmetricDVA", "NoLag")}
)
_AMOUNTS = ("threshold", "own_threshold", "minimum_transfer", "own_minimum_transfer", "independent_amount")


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
    periods = {Tenor.parse(row["margin_period"]) for row in secured}
    if shortened := _shortened_margin_periods(periods, setup.as_of, sampling.dates):
        remarks.append(
            place.problem(
                "ORE calls margin on the value of the next grid date, which shortens the margin period on "
                f"{shortened} of its {len(sampling.dates)} dates, often to nothing. Here it is always "
                "kept, so exposure under a CSA is higher."
            )
        )
    return list(rows), remarks, unsupported


def _shortened_margin_periods(periods: Iterable[Tenor], as_of: date, dates: Sequence[date]) -> int:
    """How many dates have a call between two others. A date that a holiday has moved is one such."""
    known = {as_of, *dates}
    lags = [Tenor(-each.count, each.unit) for each in periods]
    return sum(any(as_of < (call := lag.after(day)) and call not in known for lag in lags) for day in dates)
