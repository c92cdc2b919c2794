"""The initial margin that ORE's xva analytic asks for, as columns of the `netting_sets` table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist

from cvagraph_core.exposure.initial_margin.dynamic import QUANTILE
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.parameters import Parameters
from cvagraph_storage.ore.portfolio.draft import Cells, Row
from cvagraph_storage.ore.simulation import Sampling

_FLAT = "Flat"
_WITH_GAMMA = ("DeltaGammaNormalVaR", "DeltaGammaVaR")
_BY_DELTAS = ("Regression", "DeltaVaR", *_WITH_GAMMA)


@dataclass(frozen=True)
class MarginRun:
    """What applies to every netting set that has `ApplyInitialMargin`. By default, it asks for none."""

    sides: tuple[str, ...] = ()
    is_flat: bool = False
    horizon_days: int = 14
    multiplier: float = 1.0
    scales_to_balance: bool = False
    remarks: list[Problem] = field(default_factory=list)
    unsupported: list[Problem] = field(default_factory=list)

    @property
    def needs_balance(self) -> bool:
        return self.is_flat or self.scales_to_balance

    def cells(self, posts: str, balance: float | None) -> Cells:
        """`posts` is as in the `collateral` column. `balance` is today's margin, in the job's currency."""
        wanted = {"two-way": MARGIN_SIDES, "one-way": MARGIN_SIDES[:1], "post-only": MARGIN_SIDES[1:]}[posts]
        if not (sides := [side for side in self.sides if side in wanted]):
            return {}
        if self.is_flat:
            return dict.fromkeys(sides, balance)
        cells: Cells = {"initial_margin_horizon": f"{self.horizon_days}D"}
        cells |= dict.fromkeys(sides, "dynamic")
        if self.scales_to_balance and balance is not None:
            return cells | {f"{side}_today": balance for side in sides}
        return cells | {"initial_margin_multiplier": None if self.multiplier == 1 else self.multiplier}


def on_close_out_dates(
    sampling: Sampling, sets: Sequence[Row], xva: Parameters
) -> tuple[Sampling, list[Problem]]:
    """ORE calls margin on its dates, and closes out later. Margin steps at each fixing, so MVA is ORE's only
    if the calls fall on the same days. A set without collateral keeps the grid where it is."""
    has_margin = any(side in row for row in sets for side in MARGIN_SIDES)
    if not (has_margin and (lag := sampling.close_out) and all("collateral" in row for row in sets)):
        return sampling, []
    message = f"The grid holds ORE's close-out dates, {lag} after its own, so that margin is called on those."
    dates = list(dict.fromkeys(map(lag.after, sampling.dates)))
    return replace(sampling, dates=dates), [xva.section.problem(message)]


def read_margin_run(xva: Parameters) -> MarginRun:
    lowers_exposure, has_mva = xva.is_on("dim"), xva.is_on("mva")
    if not (lowers_exposure or has_mva):
        return MarginRun()
    model, remarks = xva.get("dimModel", str, "Regression"), []
    if model not in (_FLAT, *_BY_DELTAS):
        message = f"Initial margin by {words.quoted(model)} is not supported. Write Regression or DeltaVaR."
        return MarginRun(unsupported=[xva.require("dimModel").problem(message)])
    if model in _WITH_GAMMA:
        remarks.append(xva.require("dimModel").problem("Dynamic margin follows the deltas alone here."))
    if not lowers_exposure:
        message = "Without dim, no margin is received, as in ORE's run. What we post lowers DVA here."
        remarks.append(xva.require("mva").problem(message))
    quantile, scaling = xva.get("dimQuantile", _quantile, 0.99), xva.get("dimScaling", _positive, None)
    return MarginRun(
        MARGIN_SIDES if lowers_exposure else MARGIN_SIDES[1:],
        model == _FLAT,
        xva.get("dimHorizonCalendarDays", _days, 14),
        round((scaling or 1.0) * NormalDist().inv_cdf(quantile) / QUANTILE, 10),
        scaling is None,
        remarks,
    )


def _quantile(text: str) -> float:
    if not 0.5 < (level := words.number(text)) < 1:
        raise ValueError(f"{level:g} must be between 0.5 and 1, such as 0.99")
    return level


def _positive(text: str) -> float:
    if (number := words.number(text)) <= 0:
        raise ValueError(f"{number:g} must be above 0")
    return number


def _days(text: str) -> int:
    if (days := words.number(text)) % 1 or not 0 < days <= 365:
        raise ValueError(f"{days:g} must be a whole number of days from 1 to 365, such as 14")
    return int(days)
