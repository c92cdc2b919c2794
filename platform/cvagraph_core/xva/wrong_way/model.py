"""What a link is, and how its hazard is fitted to a credit curve."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.models.model import Model
from cvagraph_core.registry import Registry


@dataclass(frozen=True)
class HazardInputs:
    """What a link sees on one date. The arrays are (path,)."""

    levels: Mapping[str, Floats]
    """Of the link's `factors`."""
    value: Floats | None
    """Of all the counterparty's trades, before collateral, if the link `uses_value`."""
    survival: Floats
    """So far, along each path."""
    duration: float
    """The years for which this date's hazard holds."""
    default_probability: float | None
    """What the credit curve gives for those years; None if there is no curve."""


@dataclass(frozen=True)
class WrongWayModel:
    """The link of a counterparty whose default has nothing to do with the market."""

    columns: ClassVar[tuple[str, ...]] = ()
    """Those that the link needs."""
    by_path: ClassVar[bool] = False
    """Whether the hazard differs from path to path."""
    uses_value: ClassVar[bool] = False

    counterparty: Counterparty

    @property
    def multiplier(self) -> float:
        return 1.0

    @property
    def factors(self) -> tuple[str, ...]:
        return ()

    @property
    def stands_alone(self) -> bool:
        """Whether the link gives a hazard without a credit curve."""
        return False

    def flaws(self, model: Model) -> Iterable[tuple[str, str]]:
        """(column, message) for whatever is missing or does not fit."""
        for column in self.columns:
            if getattr(self.counterparty, column) is None:
                yield column, f'is needed for wrong_way "{self.counterparty.wrong_way}". Fill it in'

    def integrated_hazard(self, moment: HazardInputs) -> Floats:
        """(path,): the hazard times the duration, for links that are `by_path`."""
        raise NotImplementedError


WRONG_WAY_MODELS: Registry[type[WrongWayModel]] = Registry("cvagraph_core.xva.wrong_way")


def wrong_way_model(counterparty: Counterparty) -> WrongWayModel:
    return (WRONG_WAY_MODELS[counterparty.wrong_way] if counterparty.wrong_way else WrongWayModel)(
        counterparty
    )


def fitted_hazard(score: Floats, survival: Floats, default_probability: float) -> Floats:
    """exp(a + score), with the a for which the mean of survival × (1 − exp(−that)) is `default_probability`.

    Scores may span millions, as b·V does on a large book, so a is bracketed and never exponentiated alone.
    """
    alive = survival.mean()
    if default_probability <= 0 or default_probability >= alive * (1 - 1e-12):
        return np.full_like(survival, 0.0 if default_probability <= 0 else 50.0)
    level = math.log(-math.log1p(-default_probability / alive))
    score = score.astype(float) - score.max()
    low, high = level, level - score.min()
    a = min(level - math.log(max(np.exp(score) @ survival / survival.sum(), 1e-300)), high)
    for _ in range(200):
        hazard = np.exp(np.clip(a + score, -700.0, 5.0))
        lost = survival * -np.expm1(-hazard)
        excess = lost.mean() - default_probability
        low, high = (low, a) if excess > 0 else (a, high)
        if abs(excess) <= 1e-11 * default_probability or high - low <= 1e-15 * abs(a):
            break
        newton = a - excess / max((survival - lost) @ hazard / len(score), 1e-300)
        a = newton if low < newton < high else (low + high) / 2
    return hazard
