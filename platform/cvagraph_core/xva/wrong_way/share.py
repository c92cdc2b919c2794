"""Hazard as a power of a share price (Shen 2014, eq. 4.14)."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.model import Model
from cvagraph_core.problems import unknown
from cvagraph_core.xva.wrong_way.model import WRONG_WAY_MODELS, HazardInputs, WrongWayModel, fitted_hazard


@WRONG_WAY_MODELS.register("share")
class SharePower(WrongWayModel):
    """Hazard a·S^b. With a credit curve, a(t) is fitted to it."""

    columns: ClassVar[tuple[str, ...]] = ("share", "b")
    by_path: ClassVar[bool] = True

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.counterparty.share or "",)

    @property
    def stands_alone(self) -> bool:
        return self.counterparty.a is not None

    def flaws(self, model: Model) -> Iterable[tuple[str, str]]:
        yield from super().flaws(model)
        name = self.counterparty.share
        if name and name not in model.factors:
            yield "share", unknown(name, model.factors, "Add it to the factors table.")
        elif name and model.rates(name):
            yield "share", f"{name} is a short rate, which can be negative. Name a price"

    def integrated_hazard(self, moment: HazardInputs) -> Floats:
        price = np.maximum(moment.levels[self.factors[0]], 1e-30, dtype=float)
        score = (self.counterparty.b or 0.0) * np.log(price)
        if moment.default_probability is not None:
            return fitted_hazard(score, moment.survival, moment.default_probability)
        return (self.counterparty.a or 0.0) * moment.duration * np.exp(np.minimum(score, 600.0))
