"""The regulator's multiplier (Shen 2014, eq. 4.7)."""

from typing import ClassVar

from cvagraph_core.xva.wrong_way.model import WRONG_WAY_MODELS, WrongWayModel


@WRONG_WAY_MODELS.register("alpha")
class Alpha(WrongWayModel):
    """Exposure at default is α times expected exposure."""

    columns: ClassVar[tuple[str, ...]] = ("alpha",)

    @property
    def multiplier(self) -> float:
        return self.counterparty.alpha or 1.0
