"""Backward passes for options that end when the price leaves a corridor.

On a watched day, the value beyond a barrier is the rebate. Between days, a continuous barrier is applied by
the method of images: beyond it goes the value's mirror image, with the opposite sign and weighted for the
drift, so that an ordinary expectation is zero on the barrier at every moment of the step. That is exact
while the drift and the variance keep their ratio.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import cycle, islice, pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.trades.barrier import Corridor
from cvagraph_core.valuation.fourier.cosine import Mesh
from cvagraph_core.valuation.fourier.induction import Continuation, Induction
from cvagraph_core.valuation.fourier.move import Move
from cvagraph_core.valuation.fourier.single_price import SinglePrice
from cvagraph_core.valuation.fourier.tables import CARRY_REACH

_FEWEST_STEPS, _LONGEST_STEP = 16, 31
"""Of a continuous barrier. The longest is in days."""
_MOST_BEND = 1e-4
"""How far the drift may leave a straight line within a step, in deviations of the whole life."""
_MOST_DRIFT = 0.3
"""In a step, in its deviations. More would make the images large, and cost digits."""
_REACH = 7.0
"""The deviations of a step beyond which images fade out."""
_MOST_IMAGES = 256
_LARGEST_LOG_WEIGHT, _STEEPEST_WEIGHT = 6.0, 0.5
"""Of an image: the logarithm of its weight, and how much that may change from cell to cell."""
_LEAST_VARIANCE = 1e-16


@dataclass(frozen=True)
class KnockOut:
    induction: Induction
    corridor: Corridor
    rebate: float
    """Paid at the hit."""

    def on_days(self, paid: Floats, watched: Floats) -> Continuation:
        """`paid` is the (carry node, cell) payment at maturity, if no `watched` time has ended the option."""
        times = np.union1d(watched, [self.induction.price.maturity])
        places = self._places(times)

        def survive(date: int, held: Floats) -> Floats:
            return self._tested(held, float(times[date]), places[date]) if date < len(watched) else held

        return self.induction.roll_back(times, paid, survive)

    def throughout(self, paid: Floats, days: Floats) -> Continuation:
        """The same, watched at every moment from the first of `days` to the last, which is maturity."""
        price = self.induction.price
        times = days[self._step_ends(days)]
        places, moves = self._places(times), price.move(times[:-1], times[1:]).each()
        interest = -np.diff(price.prices.log_bond(0 * times, times).constant[:, 0])

        def survive(date: int, held: Floats) -> Floats:
            time = float(times[date])
            if date == 0:
                return self._tested(held, time, places[0])
            step = _Step(self.induction, moves[date - 1], places[date - 1], places[date], interest[date - 1])
            at_hit = _Rebate.of(self.rebate, price, time) if self.rebate else None
            return step.with_images(held * self._inside(places[date]), at_hit)

        return self.induction.roll_back(times, paid, survive)

    def _places(self, times: Floats) -> Floats:
        """(time, side): the y of the lower and the upper barrier."""
        with np.errstate(divide="ignore"):
            return np.log(np.array(self.corridor) / self.induction.price.coordinates(times).forward[:, None])

    def _inside(self, places: Floats) -> Floats:
        return self.induction.mesh.share_above(places[0]) - self.induction.mesh.share_above(places[1])

    def _tested(self, held: Floats, time: float, places: Floats) -> Floats:
        inside, induction = self._inside(places), self.induction
        if not self.rebate:
            return held * inside
        rebate = _Rebate.of(self.rebate, induction.price, time)
        return held * inside + (1 - inside) * rebate(induction.mesh.points, induction.nodes.points[:, None])

    def _step_ends(self, days: Floats) -> Ints:
        """Positions in `days`: even steps, cut again where a vol or a curve bends, or the drift is strong."""
        places, moves = self._places(days), self.induction.price.move(days[:-1], days[1:])
        barrier = places[:, int(np.isinf(places[0, 0]))]
        drift = np.append(0, np.cumsum(_drift(moves, barrier[:-1], barrier[1:], 0.0)))
        variance = np.append(0, np.cumsum(np.maximum(moves.variance, _LEAST_VARIANCE)))
        count = max(_FEWEST_STEPS, len(days) // _LONGEST_STEP + 1)
        ends = set(np.linspace(0, len(days) - 1, count + 1).round().astype(int).tolist())
        pending = list(pairwise(sorted(ends)))
        while pending:
            first, last = pending.pop()
            moved, spread = (part[first : last + 1] - part[first] for part in (drift, variance))
            bend = np.abs(moved - moved[-1] * spread / spread[-1])
            is_bent = bend.max() > _MOST_BEND * math.sqrt(variance[-1])
            likely = abs(moved[-1]) + np.abs(moves.loading)[first:last].sum()
            if last - first > 1 and (is_bent or likely > _MOST_DRIFT * math.sqrt(spread[-1])):
                middle = first + 1 + int(bend[1:-1].argmax()) if is_bent else (first + last) // 2
                ends.add(middle)
                pending += [(first, middle), (middle, last)]
        return np.array(sorted(ends))


def _drift(move: Move, start: Time, end: Time, carry: Time) -> Floats:
    """How far above a barrier a price that starts on it is expected to end. `start` and `end` are its y."""
    return move.forward(start, carry) - move.variance / 2 - end


@dataclass(frozen=True)
class _Rebate:
    """An amount paid at one time, in bonds to maturity, as expected given y and z then."""

    centre: float
    per_price: float
    per_carry: float

    @classmethod
    def of(cls, amount: float, price: SinglePrice, time: float) -> "_Rebate":
        """With one stochastic rate z alone gives the bond. With two, it is regressed on y and z."""
        prices, axes = price.prices, price.coordinates(time)
        spread, log_bond = prices.noise(0.0, time), prices.log_bond(time, price.maturity)
        known, bond = np.vstack([axes.price.weights, axes.carry.weights]), log_bond.weights[0]
        among, across = known @ spread @ known.T, known @ spread @ bond
        slopes = np.linalg.pinv(among, rtol=1e-12, hermitian=True) @ across
        mean = log_bond.constant[0] + bond @ spread @ prices.numeraire(time, price.maturity).weights[0]
        unexplained = bond @ spread @ bond - slopes @ across
        at_origin = mean + slopes[0] * among[0, 0] / 2  # y has the mean of a martingale's logarithm
        return cls(amount * math.exp(unexplained / 2 - at_origin), -slopes[0], -slopes[1])

    def __call__(self, price: Time, carry: Floats) -> Floats:
        return self.centre * np.exp(self.per_price * price) * np.exp(self.per_carry * carry)


@dataclass(frozen=True)
class _Step:
    """A span in which the barriers are watched throughout. Sides are 0 for the lower and 1 for the upper."""

    induction: Induction
    move: Move
    start: Floats
    """Each side's y as the step starts, and in `end` as it ends."""
    end: Floats
    interest: float
    """The logarithm of the growth of money over the step, on today's curve."""

    @property
    def variance(self) -> float:
        return max(float(self.move.variance), _LEAST_VARIANCE)

    def with_images(self, inside: Floats, rebate: _Rebate | None) -> Floats:
        """(carry node, cell), from values that are 0 beyond the barriers. Two barriers mirror each other."""
        sides, (lower, upper) = np.flatnonzero(np.isfinite(self.end)).tolist(), self.end
        drift = max(abs(float(_drift(self.move, self.start[side], self.end[side], 0.0))) for side in sides)
        reach, points = _REACH * math.sqrt(self.variance) + drift, self.induction.mesh.points
        beyond = np.maximum(lower - points, points - upper).clip(0, 2 * reach)
        fading, total = np.exp(-((beyond / reach) ** 16)), inside.copy()
        further = min(math.ceil(1.25 * reach / (upper - lower)), _MOST_IMAGES)
        for side in sides:
            image = self._mirrored(inside, side)
            if rebate:
                image += self._paying(rebate, side)
            total += (image := image * fading)
            for mirror in islice(cycle((1 - side, side)), further):
                total += (image := self._mirrored(image, mirror) * fading)
        return total

    def _seen_from(self, side: int) -> tuple[Floats, Floats, Floats]:
        """Each cell's distance above the barrier, and z and the drift where its mirror line meets it.

        As z moves with y, the line is slanted: only then do a path and its image have the same law.
        """
        distance = self.induction.mesh.points - self.end[side]
        carry = self.induction.nodes.points[:, None] - distance * (self.move.covariance / self.variance)
        carry = carry.clip(-CARRY_REACH, CARRY_REACH)
        return distance, carry, _drift(self.move, self.start[side], self.end[side], carry)

    def _weight(self, distance: Floats, drift: Floats) -> Floats:
        """Held to what the mesh resolves, or under a vol near zero the images would grow at every step."""
        steepest = _STEEPEST_WEIGHT * self.induction.mesh.cells / self.induction.mesh.width
        tilt = (-2 * drift / self.variance).clip(-steepest, steepest)
        return np.exp((tilt * distance).clip(-50, _LARGEST_LOG_WEIGHT))

    def _mirrored(self, values: Floats, side: int) -> Floats:
        mesh, nodes = self.induction.mesh, self.induction.nodes
        distance, carry, drift = self._seen_from(side)
        centres = Mesh(mesh.points[0], mesh.points[-1], mesh.cells - 1)
        source = self.end[side] - distance
        powers = centres.look_up(nodes.to_powers @ values, source) * (
            (source > mesh.low) & (source < mesh.high)
        )
        opposite = (2 * carry - nodes.points[:, None]).clip(-CARRY_REACH, CARRY_REACH)
        return -self._weight(distance, drift) * polyval(opposite, powers, tensor=False)

    def _paying(self, rebate: _Rebate, side: int) -> Floats:
        """Values beyond the barrier whose expectation, from any moment on it, is the rebate paid then."""
        distance, carry, drift = self._seen_from(side)
        mean = float(_drift(self.move, self.start[side], self.end[side], 0.0))
        # exp(power × distance) grows as money does. Under negative rates the power may be complex.
        root = math.copysign(1, mean) * cmath.sqrt(mean**2 + 2 * self.variance * self.interest)
        exponent = (root - mean) / self.variance * distance
        growth = np.exp(exponent.real.clip(-_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT))
        both = (growth + self._weight(distance, drift) / growth) * np.cos(exponent.imag)
        above = self.induction.mesh.share_above(self.end[side])
        return rebate(self.end[side], carry) * both * (above if side else 1 - above)
