"""All that turns a profile of exposure into an adjustment: both parties' credit, and the job's rules."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.market.curve import Curve
from cvagraph_core.xva.rule import CvaRule, default_probability, onto_dates
from cvagraph_core.xva.wrong_way.model import WrongWayModel, wrong_way_model


@dataclass(frozen=True)
class MetricSettings:
    """How the job measures, whoever the counterparty."""

    grid: Floats
    cva_rule: CvaRule
    pfe_levels: tuple[float, ...]
    real_world: bool = False
    own_survival: Curve | None = None
    own_recovery: float = 0.0
    borrowing: Curve = field(default_factory=lambda: Curve.flat(0.0))
    lending: Curve = field(default_factory=lambda: Curve.flat(0.0))
    """Both of the spread over the discount rate."""
    counts_dva: bool = True
    """Whether the total counts DVA, or else the funding benefit."""
    initial_margin_spread: float = 0.0
    cost_of_capital: float = 0.0


@dataclass(frozen=True)
class CreditTerms:
    """Of one counterparty. Arrays are (date,)."""

    counterparty: Counterparty
    curve: Curve | None
    """None for a name whose wrong-way model stands alone. Only the paths then know its survival."""
    metrics: MetricSettings
    observed: Floats | None = None
    """For such a name: the mean default probability on the paths, once it is known."""

    def observing(self, probability: Floats) -> Self:
        return replace(self, observed=probability)

    def on(self, times: Floats) -> Self:
        """For exposure on other dates."""
        observed = (
            None
            if self.observed is None
            else default_probability(self.survival(times), self.metrics.cva_rule)
        )
        return replace(self, metrics=replace(self.metrics, grid=times), observed=observed)

    @property
    def wrong_way(self) -> WrongWayModel:
        return wrong_way_model(self.counterparty)

    @property
    def loss_given_default(self) -> float:
        return 1 - self.counterparty.recovery

    @cached_property
    def default_probability(self) -> Floats:
        """Of the defaults that take each date's exposure."""
        if self.curve:
            return default_probability(self.curve(self.metrics.grid), self.metrics.cva_rule)
        assert self.observed is not None
        return self.observed

    @cached_property
    def survival(self) -> Curve:
        """The credit curve, or the one that the paths imply: each date's hazard holds for its duration."""
        if self.curve:
            return self.curve
        alive = np.maximum(1 - np.cumsum(self.default_probability), 1e-300)
        lasting = self.durations > 0
        return Curve(np.cumsum(self.durations)[lasting], np.log(alive[lasting]))

    @property
    def own_survival(self) -> Floats:
        own, grid = self.metrics.own_survival, self.metrics.grid
        return own(grid) if own else np.ones(len(grid))

    def accrued(self, spread: Curve) -> Floats:
        """What a unit earns at that spread in the time that each date stands for."""
        return onto_dates(-np.diff(spread.log(self.metrics.grid)), self.metrics.cva_rule)

    def first_default(self, ours: bool) -> Floats:
        """The probability that this party defaults while the other is alive. The two are independent.

        Within an interval each hazard is constant, so the first defaults are shared in their ratio.
        """
        own, theirs = np.maximum([self.own_survival, self.survival(self.metrics.grid)], 1e-300)
        hazard, both = -np.diff(np.log(own if ours else theirs)), -np.diff(np.log(own) + np.log(theirs))
        share = np.divide(hazard, both, out=np.zeros(len(both)), where=both > 0)
        return onto_dates(-np.diff(own * theirs) * share, self.metrics.cva_rule)

    @property
    def durations(self) -> Floats:
        """The years that each date stands for."""
        return onto_dates(np.diff(self.metrics.grid), self.metrics.cva_rule)

    def share_between_calls(self, mpor: float) -> Floats:
        """Of the `durations`, for an amount that is funded from its call, a margin period earlier."""
        spans = onto_dates(np.diff(np.maximum(self.metrics.grid - mpor, 0.0)), self.metrics.cva_rule)
        return np.divide(spans, self.durations, out=np.zeros(len(spans)), where=self.durations > 0)
