"""ORE's HWModel, as drivers with vols and correlations.

Each `Sigma` has a row for each of some independent Brownian motions, and a column for each factor of the
short rate. So a column's length is its driver's vol, and its direction is the mix of Brownian motions that
drives it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.hull_white import REVERSIONS
from cvagraph_core.models.rate_model import RateModel
from cvagraph_core.models.vol import Vol
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.vols import items
from cvagraph_storage.ore.xml import Element

STEADY = 1e-3
"""A correlation that moves by less between the pieces of `Sigma` does so by their rounding."""


class RateDriver(NamedTuple):
    vol: Vol
    mean_reversion: float
    mix: Floats
    """(piece, Brownian motion): rows of length 1, or of zeros where it has no vol."""


def numbers(text: str) -> list[float]:
    return list(map(vocabulary.number, items(text)))


def rate_drivers(
    element: Element, in_pieces: Callable[[Element, tuple[float, ...]], Vol]
) -> list[RateDriver]:
    """One or two. `in_pieces` lays values on the time grid of an element."""
    if element.get("CalibrationType", str, "None").lower() != "none" and _asks_for_a_fit(element):
        raise element.error(
            "An HWModel that ORE calibrates is not supported. Give its Kappa and Sigma with CalibrationType "
            "None, and then fit the job with cvagraph calibrate."
        )
    reversion, volatility = element.require("Reversion"), element.require("Volatility")
    kappa = _kappa(reversion)
    sigma = _sigma(volatility, len(kappa))
    vols = np.linalg.norm(sigma, axis=1)
    if vols.max() > RateModel.largest_vol:
        raise volatility.error(f"A factor has a vol of {vols.max():g}. Write 0.01 for 100bp a year.")
    mixes = sigma / np.where(vols > 0, vols, 1.0)[:, None]
    drivers = [
        RateDriver(in_pieces(volatility, tuple(float(f"{vol:.12g}") for vol in vols[:, k])), a, mixes[..., k])
        for k, a in enumerate(kappa)
    ]
    if drivers[1:] and np.ptp(found := _correlations(*drivers)) > STEADY:
        raise volatility.error(
            f"The correlation of the two factors moves from {found.min():.3f} to {found.max():.3f} with "
            "time, which is not supported. Let only the lengths of Sigma's columns change."
        )
    for parameter in (reversion, volatility):
        parameter.waive("Calibrate", "ParamType", "TimeGrid")
    element.waive("CalibrationSwaptions", "PCALoadings", "PCASigma0", "PCASigmaRatios")
    return drivers


def correlation(first: RateDriver, second: RateDriver) -> float:
    """Of the two drivers of one model."""
    return float(np.clip(_correlations(first, second).mean(), -1.0, 1.0))


def _correlations(first: RateDriver, second: RateDriver) -> Floats:
    """In each piece in which both move."""
    both = first.mix.any(axis=1) & second.mix.any(axis=1)
    return (first.mix * second.mix).sum(axis=1)[both] if both.any() else np.zeros(1)


def _asks_for_a_fit(element: Element) -> bool:
    asked = (element.get(f"{tag}/Calibrate", vocabulary.boolean) for tag in ("Reversion", "Volatility"))
    return any(asked) or element.find("PCALoadings") is not None


def _kappa(reversion: Element) -> list[float]:
    reversion.require("InitialValue/Kappa")
    kappa, *later = reversion.values("InitialValue/Kappa", numbers)
    if any(each != kappa for each in later):
        raise reversion.error("Kappa changes with time, which is not supported. Give one.")
    if not 1 <= len(kappa) <= 2:
        raise reversion.error(f"Hull-White with {len(kappa)} factors is not supported. Use one or two.")
    if not all(REVERSIONS[0] <= each <= REVERSIONS[1] for each in kappa):
        raise reversion.error(f"A mean reversion must be from {REVERSIONS[0]:g} to {REVERSIONS[1]:g}.")
    return kappa


def _sigma(volatility: Element, factors: int) -> Floats:
    """(piece, Brownian motion, factor)."""
    volatility.require("InitialValue/Sigma/Row")
    matrices = [each.values("Row", numbers) for each in volatility.all("InitialValue/Sigma")]
    if any(len(row) != factors for rows in matrices for row in rows):
        raise volatility.error(f"Each Row of Sigma needs as many numbers as Kappa has: {factors}.")
    if len({len(rows) for rows in matrices}) > 1:
        raise volatility.error("Every Sigma needs the same number of rows.")
    if matrices[1:] and volatility.get("ParamType", str, "Constant").lower() != "piecewise":
        raise volatility.error("It has more than one Sigma. Keep one, or set ParamType to Piecewise.")
    return np.array(matrices)
