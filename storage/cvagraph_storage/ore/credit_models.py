"""ORE's models of a credit name's intensity, as `cir` factors."""

import math
from dataclasses import dataclass, replace

from cvagraph_core.market.curve import Curve
from cvagraph_core.models.vol import Vol
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import Element

_LEAST_REVERSION = 1e-6
_TYPICAL_LIFE = 5.0


@dataclass(frozen=True)
class Intensity:
    spot: float
    long_run: float
    mean_reversion: float
    vol: Vol
    remarks: tuple[Problem, ...] = ()


def square_root_intensity(element: Element) -> Intensity:
    if element.get("CalibrationType", str, "None") != "None":
        raise element.error(
            "CDS options are not read, so it cannot be calibrated. Set CalibrationType to None."
        )
    spot, long_run, speed, vol = (
        element.need(name, vocabulary.number)
        for name in ("StartValue", "LongTermValue", "ReversionValue", "Volatility")
    )
    if min(spot, vol) < 0 or min(long_run, speed) <= 0:
        raise element.error("Its values must be positive.")
    element.waive_all()
    return Intensity(spot, long_run, speed, Vol((vol,)))


def like_gaussian(element: Element, vol: Vol, mean_reversion: float, survival: Curve) -> Intensity:
    """The square-root intensity that has the normal `vol` at the level of the curve's mean hazard."""
    hazard = -float(survival.log(_TYPICAL_LIFE)) / _TYPICAL_LIFE
    if hazard <= 0 or mean_reversion < 0 or len(set(vol.values)) > 1:
        raise element.error(
            "It needs one vol, a mean reversion that is not negative and a hazard that is positive, "
            "to be restated as a CIR model. Give those, or a CIR model."
        )
    found = Intensity(
        hazard, hazard, max(mean_reversion, _LEAST_REVERSION), Vol((vol.values[0] / math.sqrt(hazard),))
    )
    remark = element.problem(
        "This Gaussian intensity is restated as a square-root one with the same vol today. It cannot go "
        "below zero, so bought protection has a longer tail than in ORE, and sold protection a shorter."
    )
    return replace(found, remarks=(remark,))
