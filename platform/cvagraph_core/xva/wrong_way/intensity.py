"""A square-root default intensity, shifted to match the credit curve."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.cir import CoxIngersollRoss
from cvagraph_core.models.model import Model
from cvagraph_core.problems import unknown
from cvagraph_core.xva.wrong_way.model import WRONG_WAY_MODELS, HazardInputs, WrongWayModel


@WRONG_WAY_MODELS.register("intensity")
class ShiftedIntensity(WrongWayModel):
    """Hazard max(X + φ(t), 0), where X is a `cir` factor and φ is fitted to the credit curve. The
    correlations of X with the market factors make the wrong-way risk."""

    columns: ClassVar[tuple[str, ...]] = ("share",)
    by_path: ClassVar[bool] = True

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.counterparty.intensity_factor or "",)

    def flaws(self, model: Model) -> Iterable[tuple[str, str]]:
        (name,) = self.factors
        known = [other for other, factor in model.factors.items() if isinstance(factor, CoxIngersollRoss)]
        if name in model.factors and name not in known:
            yield "share", f"{name} is a {model.factors[name].model} factor. Name one whose model is cir"
        elif name not in known:
            column = "share" if self.counterparty.share else "wrong_way"
            remedy = "Add a cir factor of that name to the factors table, or name another under share."
            yield column, f"the intensity {unknown(name, known, remedy)}"

    def integrated_hazard(self, moment: HazardInputs) -> Floats:
        assert moment.default_probability is not None
        unshifted = moment.levels[self.factors[0]].astype(float) * moment.duration
        return shifted_hazard(unshifted, moment.survival, moment.default_probability)


def shifted_hazard(unshifted: Floats, survival: Floats, default_probability: float) -> Floats:
    """max(unshifted + φ, 0), with the φ that makes the mean chance of default `default_probability`."""
    shifting, alive = np.ones(len(survival), dtype=bool), survival.sum()
    lost = default_probability * len(survival)
    if not 0 < lost < alive * (1 - 1e-12):
        return np.full_like(survival, 0.0 if lost <= 0 else 50.0)
    # φ has a closed form on the paths above the floor. Leaving out the others only lowers it, so this ends.
    while True:
        weights = survival[shifting]
        excess = unshifted - unshifted[shifting].min()  # from the lowest, so that no digits cancel
        spared = np.log1p(weights @ np.expm1(-excess[shifting]) / weights.sum())
        hazard = excess + (spared - np.log1p(-lost / weights.sum()))
        above = shifting & (hazard >= 0)
        if above.sum() in (0, shifting.sum()):
            return np.maximum(hazard, 0.0)
        shifting = above
