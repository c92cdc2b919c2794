"""How vols are interpolated between quotes, and carried beyond them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.smiles.formulas import Shift

Coordinate = Literal["moneyness", "offset", "strike"]
"""What is held between expiries: the strike over the forward, the strike less the forward, or the strike."""

_LEAST_SHARE = 0.1
"""Of its own vol: how low a borrowed smile may take an expiry."""


def coordinate_of(kind: Coordinate, strike: Time, forward: Time) -> Floats:
    return np.asarray(
        strike / forward if kind == "moneyness" else strike - forward if kind == "offset" else strike
    )


@dataclass(frozen=True)
class Smile:
    """The vols of one expiry and tenor: a monotone cubic (PCHIP) between the points, and flat beyond them."""

    expiry: float
    tenor: float
    """Years; 0 but for a swaption."""
    forward: float
    shift: float
    points: tuple[float, ...]
    """Rising, in the surface's coordinate."""
    vols: tuple[float, ...]

    def __call__(self, point: Floats) -> Floats:
        if len(self.points) < 3:
            return np.interp(point, self.points, self.vols)
        return _cubic(self.points, self.vols)(np.clip(point, self.points[0], self.points[-1]))


@lru_cache(maxsize=4096)
def _cubic(points: tuple[float, ...], vols: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """Kept, since a bump leaves all smiles but one as they were."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(points, vols)


class Reading(NamedTuple):
    """Of a surface, for some options."""

    vol: Floats
    shift: Shift
    beyond: Floats
    """How far the strike lies outside the quoted ones, in the surface's coordinate."""


@dataclass(frozen=True)
class VolSurface:
    """Linear in expiry and then in tenor, and flat beyond them."""

    coordinate: Coordinate
    is_normal: bool
    smiles: Sequence[Smile]
    in_variance: bool = False
    """Whether it is vol² × time that is linear in expiry, as for prices, and not the vol."""

    def read(self, expiry: Floats, tenor: Floats, point: Floats) -> Reading:
        vol, shift, beyond = np.zeros((3, len(expiry)))
        for column, of_tenor, weight in _neighbours(np.array(list(self._by_tenor)), tenor):
            smiles = list(self._by_tenor.values())[column]
            own = self._read_in_time(smiles, expiry[of_tenor], point[of_tenor])
            for total, part in zip((vol, shift, beyond), own, strict=True):
                total[of_tenor] += weight * part
        return Reading(vol, None if self.is_normal else shift, beyond)

    def with_borrowed_smiles(self) -> "VolSurface":
        """An expiry with one quote takes the shape of the smiles around it, as a spread over that quote."""
        shapes = replace(self, smiles=[smile for smile in self.smiles if smile.points[1:]])
        if len(shapes.smiles) in (0, len(self.smiles)):
            return self
        known = np.array([point for smile in shapes.smiles for point in smile.points])

        def shaped(smile: Smile) -> Smile:
            points = np.unique(np.round([*known, *smile.points], 12))
            vols = shapes.read(
                np.full_like(points, smile.expiry), np.full_like(points, smile.tenor), points
            ).vol
            vols += smile.vols[0] - np.interp(smile.points[0], points, vols)
            vols = np.maximum(vols, _LEAST_SHARE * smile.vols[0])
            return replace(smile, points=tuple(points.tolist()), vols=tuple(vols.tolist()))

        return replace(self, smiles=[smile if smile.points[1:] else shaped(smile) for smile in self.smiles])

    @cached_property
    def _by_tenor(self) -> dict[float, list[Smile]]:
        found: dict[float, list[Smile]] = {}
        for smile in sorted(self.smiles, key=lambda each: (each.tenor, each.expiry)):
            found.setdefault(smile.tenor, []).append(smile)
        return found

    def _read_in_time(self, smiles: Sequence[Smile], expiry: Floats, point: Floats) -> Floats:
        times, in_variance = np.array([smile.expiry for smile in smiles]), self.in_variance
        found = np.zeros((3, len(expiry)))
        for number, own, weight in _neighbours(times, expiry):
            smile, at = smiles[number], point[own]
            found[0, own] += weight * (smile(at) ** 2 * smile.expiry if in_variance else smile(at))
            found[1, own] += weight * smile.shift
            found[2, own] += weight * np.abs(at - np.clip(at, smile.points[0], smile.points[-1]))
        if in_variance:
            found[0] = np.sqrt(found[0] / np.clip(expiry, times[0], times[-1]))
        return found


def _neighbours(nodes: Floats, wanted: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    """For linear interpolation: each node that counts, the entries that it counts for, and its weights."""
    place = np.interp(wanted, nodes, np.arange(len(nodes)))
    for node in np.unique([np.floor(place), np.ceil(place)]).astype(int).tolist():
        weight = 1 - np.abs(place - node)
        own = np.flatnonzero(weight > 0)
        yield node, own, weight[own]
