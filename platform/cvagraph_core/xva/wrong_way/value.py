"""Hazard as a function of the portfolio's value (Shen 2014, eq. 4.13)."""

from typing import ClassVar

from cvagraph_core.arrays import Floats
from cvagraph_core.xva.wrong_way.model import WRONG_WAY_MODELS, HazardInputs, WrongWayModel, fitted_hazard


@WRONG_WAY_MODELS.register("value")
class PortfolioValue(WrongWayModel):
    """Hazard exp(a(t) + b·V), with a(t) fitted to the credit curve. A counterparty defaults once, so V
    is the value of all its netting sets."""

    columns: ClassVar[tuple[str, ...]] = ("b",)
    by_path: ClassVar[bool] = True
    uses_value: ClassVar[bool] = True

    def integrated_hazard(self, moment: HazardInputs) -> Floats:
        assert moment.value is not None and moment.default_probability is not None
        return fitted_hazard(
            (self.counterparty.b or 0.0) * moment.value, moment.survival, moment.default_probability
        )
