"""Two-factor Hull-White, fitted to a matrix of at-the-money swaptions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from cvagraph_core.arrays import Floats
from cvagraph_core.models.gaussian import GaussianState, square_root
from cvagraph_core.models.hull_white import REVERSIONS, TwoFactorHullWhite
from cvagraph_core.models.model import Model
from cvagraph_core.models.vol import Vol
from cvagraph_core.trades.swaption import SwapRights
from cvagraph_core.valuation.compiled.terms import Terms, terms_of
from cvagraph_core.valuation.fourier.two_drivers import durations_of

SHAPE = 4
"""How many parameters give the model its shape: two mean reversions, the correlation, and the angle whose
cosine and sine share a level between the two vols."""
_USUAL_SHAPE = (0.03, 0.5, -0.7, np.pi / 4)
_PULL = 1e-4
"""Of each of those towards its start, as a relative error of one quote. It settles what quotes leave open."""
_HIGHEST_LEVEL = 5.0
"""Times the largest quote. Beyond it, a fit gains little by two huge drivers that cancel."""
_MOST_CORRELATION = 0.99
_NODES, _WEIGHTS = hermegauss(5)


@dataclass(frozen=True)
class QuotedSwaption:
    """A payer struck at its forward."""

    expiry: date
    swap: SwapRights
    annuity: float
    """Today, in the job's currency."""
    vol: float
    """Normal."""


def settles_shape(expiries: Sequence[date], in_pieces: bool) -> bool:
    """Whether there are quotes enough for the shape, beside the levels."""
    return len(expiries) >= SHAPE + (len(set(expiries)) if in_pieces else 1)


def fit_two_factors(model: Model, name: str, quotes: Sequence[QuotedSwaption], in_pieces: bool) -> Model:
    """By least squares on relative errors, from the job's parameters and from usual ones.

    Both vols step together at each expiry or, unless `in_pieces`, keep their shapes in time.
    """
    from scipy.optimize import least_squares

    given, own = model.factors[name], model.components[name]
    assert isinstance(given, TwoFactorHullWhite)
    expiries, quoted = sorted({quote.expiry for quote in quotes}), np.array([quote.vol for quote in quotes])
    levels, matrix = len(expiries) if in_pieces else 1, _Matrix(quotes, model)
    peaks = max(given.vol.values), max(given.second_vol.values)
    angle = np.arctan2(peaks[1], peaks[0]) if any(peaks) else _USUAL_SHAPE[-1]
    shape = np.array([given.mean_reversion, given.second_reversion, model.state.correlation[*own], angle])

    def with_parameters(parameters: Floats, digits: int = 17) -> TwoFactorHullWhite:
        def rounded(values: Floats) -> tuple[float, ...]:
            return tuple(float(f"{value:.{digits}g}") for value in values)

        def vol(old: Vol, level: Floats) -> Vol:
            if in_pieces:
                return Vol(rounded(level), tuple(expiries) if expiries[1:] else ())
            in_time = np.array(old.values) / max(old.values) if max(old.values) else np.ones(len(old.values))
            return Vol(rounded(level * in_time), old.ends)

        (first, second), level = rounded(parameters[:2]), parameters[SHAPE:] * quoted.max()
        vols = {
            "vol": vol(given.vol, level * np.cos(parameters[3])),
            "second_vol": vol(given.second_vol, level * np.sin(parameters[3])),
        }
        return given.model_copy(update=vols | {"mean_reversion": first, "second_reversion": second})

    def misses(parameters: Floats) -> Floats:
        correlation = np.array([[1.0, parameters[2]], [parameters[2], 1.0]])
        state = GaussianState(with_parameters(parameters).drivers(model.market), correlation)
        return matrix.implied(state) / quoted - 1

    def with_shape(start: Floats) -> tuple[float, Floats]:
        lowest, highest = _possible_correlations(model.state.correlation, *own)
        low = [min(shape[0], 0.0), min(shape[1], 0.0), lowest - 1e-12, 0.0, *[0.0] * levels]
        high = [REVERSIONS[1], REVERSIONS[1], highest, np.pi / 2, *[min(most, _HIGHEST_LEVEL)] * levels]
        first = np.clip([*start, *[1.0] * levels], low, high)
        found = least_squares(
            lambda each: np.append(misses(each), _PULL * (each - first)[:SHAPE]),
            first,
            bounds=(low, high),
            x_scale=[0.1, *[1.0] * (len(first) - 1)],
            ftol=1e-6,
            gtol=1e-12,
            max_nfev=100,
        )
        return found.cost, found.x

    most = given.largest_vol / quoted.max()
    if settles_shape([quote.expiry for quote in quotes], in_pieces):
        (cost, best), (usual_cost, usual) = with_shape(shape), with_shape(np.array(_USUAL_SHAPE))
        best = usual if usual_cost < 0.9 * cost - _PULL**2 else best
    else:
        fitted = least_squares(
            lambda each: misses(np.append(shape, each)), [0.999] * levels, bounds=(0.0, most), gtol=1e-12
        )
        best = np.append(shape, fitted.x)
    correlation = model.state.correlation.copy()
    correlation[own, own[::-1]] = best[2] if best[2] == shape[2] else round(best[2], 7)
    factors = {**model.factors, name: with_parameters(best, digits=7)}
    return Model(model.market, list(factors.values()), correlation, model.defaults)


def _possible_correlations(matrix: Floats, first: int, second: int) -> tuple[float, float]:
    """The range of one entry that agrees with all the others, less a margin. It holds the present value."""
    rest = [k for k in range(len(matrix)) if k not in (first, second)]
    across = matrix[np.ix_([first, second], rest)]
    explained = across @ np.linalg.pinv(matrix[np.ix_(rest, rest)], hermitian=True) @ across.T
    room = _MOST_CORRELATION * np.sqrt(np.prod(np.maximum(1 - np.diag(explained), 0.0)))
    present = matrix[first, second]
    return min(explained[0, 1] - room, present), max(explained[0, 1] + room, present)


class _Matrix:
    """Prices all the swaptions at once: exactly along each swap's own direction u in the plane of the
    drivers, and by quadrature along the other, v."""

    def __init__(self, quotes: Sequence[QuotedSwaption], model: Model) -> None:
        parts = [terms_of(quote.swap.flows, model) for quote in quotes]
        self._terms, sizes = Terms.joined(parts), [len(terms.pay) for terms in parts]
        self._quote, self._first = np.repeat(np.arange(len(quotes)), sizes), np.cumsum([0, *sizes[:-1]])
        self._expiries = np.array([quote.swap.times[0] for quote in quotes])
        # At the forward, Bachelier's price is annuity × σ√(T / 2π).
        self._per_vol = np.array([quote.annuity for quote in quotes]) * np.sqrt(self._expiries / (2 * np.pi))

    def implied(self, state: GaussianState) -> Floats:
        """The normal vols, under a state of just the two drivers."""
        from scipy.special import ndtr

        today, quote = self._terms.today[:, None], self._quote
        reversions = np.array([driver.mean_reversion for driver in state.drivers])
        roots = square_root(state.covariance(0.0, self._expiries, [0, 1]))
        durations = durations_of(self._terms, self._expiries[quote, None], reversions)
        loadings = -np.einsum("fk,fkn->fn", durations, roots[quote]) @ [1, 1j]
        rising = np.exp(1j * np.angle(self._by_quote(today[:, 0] * loadings)))
        turned = (loadings / rising[quote])[:, None]
        across, along = turned.real, turned.imag
        given_v = today * np.exp(along * _NODES - along**2 / 2)
        boundary = np.zeros((len(self._first), len(_NODES)))
        for _ in range(4):  # Newton's steps. The price is flat in the boundary there
            flows = given_v * np.exp(across * boundary[quote] - across**2 / 2)
            slope = np.maximum(self._by_quote(flows * across), 1e-300)
            boundary = np.clip(boundary - self._by_quote(flows) / slope, -8.0, 8.0)
        values = self._by_quote(given_v * ndtr(across - boundary[quote]))
        return values @ _WEIGHTS / _WEIGHTS.sum() / self._per_vol

    def _by_quote(self, by_flow: Floats) -> Floats:
        return np.add.reduceat(by_flow, self._first)
