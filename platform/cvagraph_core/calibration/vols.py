"""Piecewise-constant vols from at-the-money option quotes, one piece for each quoted expiry."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.calibration.at_the_money import fitted_factor
from cvagraph_core.calibration.two_factor import QuotedSwaption, fit_two_factors
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.models.hull_white import TwoFactorHullWhite
from cvagraph_core.models.model import Model
from cvagraph_core.models.vol import Vol
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.records import Plausible
from cvagraph_core.sampling.draws import normal_quantile
from cvagraph_core.smiles.checks import check_quotes
from cvagraph_core.smiles.instruments import (
    CapletRates,
    QuotedIndex,
    expiry_day,
    growth,
    present_value,
    standard_caplet,
    standard_swap,
    standard_swaption,
)
from cvagraph_core.trades.flows import Payments
from cvagraph_core.trades.payoff import Payoff
from cvagraph_core.trades.swaption import SwapRights
from cvagraph_core.valuation.fourier.induction import Induction
from cvagraph_core.valuation.fourier.single_price import SinglePrice
from cvagraph_core.valuation.fourier.two_drivers import rate_of
from cvagraph_core.valuation.prices import Prices


@dataclass(frozen=True)
class FittedVols:
    model: Model
    implied: Floats
    """The fitted model's vol for each quote."""


def quote_faults(quotes: Sequence[VolQuote], model: Model) -> Iterator[Fault]:
    faults, fits = check_quotes(quotes, model)[0], dict[str, str]()
    refused = {fault.position for fault in faults}
    for position, quote in enumerate(quotes):
        flaws = [] if position in refused else list(_flaws(quote, model))
        if fits.setdefault(quote.factor, quote.fit) != quote.fit:
            flaws.append(("fit", f"an earlier quote of {quote.factor} has {fits[quote.factor]}. Keep one."))
        faults += (Fault(position, *flaw) for flaw in flaws)
    return iter(sorted(faults, key=lambda fault: fault.position))


def _flaws(quote: VolQuote, model: Model) -> Iterator[tuple[str, str]]:
    factor = model.factors.get(fitted_factor(quote, model))
    if factor is None:
        yield "factor", unknown(quote.factor, model.factors, "Add it to the factors table, with any vol.")
    elif len(factor.vol_columns) > 1 and not isinstance(factor, TwoFactorHullWhite):
        yield "factor", f"a {factor.model} factor has several vols, and this fit finds one. Remove the row."
    elif (quote.vol_type == "normal") == bool(quote.index):
        try:
            Plausible(factor.largest_vol).check(quote.vol)
        except ValueError as error:
            yield "vol", str(error)


def fit_vols(model: Model, quotes: Sequence[VolQuote]) -> FittedVols:
    """Each piece is a least-squares fit to the quotes of its expiry, given the pieces before it. The quotes
    are those of `at_the_money`.

    Rates come first, since their vol is part of every other option's. Other parameters stay as they are.
    Where even a vol of zero gives too much, zero is kept and the miss shows in `implied`.
    """
    pricers = [_pricer(quote, model) for quote in quotes]
    for name in model.factors:
        by_expiry: dict[date, list[int]] = defaultdict(list)
        for position, quote in enumerate(quotes):
            if quote.factor == name:
                by_expiry[expiry_day(quote, model.market)].append(position)
        own = [k for positions in by_expiry.values() for k in positions]
        if own and name in model.multi_factor_rates:
            swaptions = [_swaption(quotes[k], model) for k in own]
            model = fit_two_factors(model, name, swaptions, in_pieces=quotes[own[0]].fit == "pieces")
            continue
        if own and quotes[own[0]].fit == "level":
            model = _with_vol(model, name, _scaled(model, name, [(pricers[k], quotes[k].vol) for k in own]))
            continue
        vol = Vol(())
        for expiry, positions in sorted(by_expiry.items()):
            vol = _extended(model, name, vol, expiry, [(pricers[k], quotes[k].vol) for k in positions])
        if by_expiry:
            model = _with_vol(model, name, vol if len(vol.values) > 1 else Vol(vol.values))
    return FittedVols(model, np.array([implied(model) for implied in pricers]))


Pricer = Callable[[Model], float]
"""The implied vol of one option under a model."""


def _extended(model: Model, name: str, vol: Vol, end: date, targets: Sequence[tuple[Pricer, float]]) -> Vol:
    from scipy.optimize import least_squares

    scale, most = targets[0][1], model.factors[name].largest_vol

    def with_piece(ratio: float) -> Vol:
        return Vol((*vol.values, float(ratio * scale)), (*vol.ends, end))

    def misses(ratio: Floats) -> list[float]:
        trial = _with_vol(model, name, with_piece(ratio[0]))
        return [(implied(trial) - quoted) / scale for implied, quoted in targets]

    best = least_squares(misses, [0.999], bounds=(0.0, most / scale), diff_step=1e-4, gtol=1e-12).x[0]
    if np.linalg.norm(misses(np.zeros(1))) <= np.linalg.norm(misses(np.array([best]))):
        best = 0.0
    return Vol((*vol.values, float(f"{best * scale:.7g}")), (*vol.ends, end))


def _scaled(model: Model, name: str, targets: Sequence[tuple[Pricer, float]]) -> Vol:
    """By least squares on the quotes' relative errors."""
    from scipy.optimize import least_squares

    given, most = model.factors[name].vol, model.factors[name].largest_vol
    shape = np.array(given.values) / max(given.values) if max(given.values) else np.ones(len(given.values))
    scale = min(targets[0][1], most)

    def misses(ratio: Floats) -> list[float]:
        trial = _with_vol(model, name, Vol(tuple(ratio[0] * scale * shape), given.ends))
        return [implied(trial) / quoted - 1 for implied, quoted in targets]

    best = least_squares(misses, [0.999], bounds=(0.0, most / scale), diff_step=1e-4, gtol=1e-12).x[0]
    return Vol(tuple(float(f"{value:.7g}") for value in best * scale * shape), given.ends)


def _with_vol(model: Model, name: str, vol: Vol) -> Model:
    factors = {**model.factors, name: model.factors[name].model_copy(update={"vol": vol})}
    return Model(model.market, list(factors.values()), model.state.correlation, model.defaults)


def _pricer(quote: VolQuote, model: Model) -> Pricer:
    expiry = model.market.time(expiry_day(quote, model.market))
    if model.rates(quote.factor):
        return _swaption_pricer(quote, model, expiry)

    def implied(trial: Model) -> float:
        price = SinglePrice(Prices(trial, [quote.factor], trial.quoted_in(quote.factor)), expiry)
        move, forward, today = price.move(0.0, expiry), float(price.coordinates(expiry).forward), np.zeros(1)
        if not price.jumps:
            return float(np.sqrt(move.variance / expiry))
        put = Induction.of(price).european(Payoff(-1.0, forward, -1.0, forward)).expansions[0]
        # At the forward, Black's price is forward × (2N(σ√T / 2) − 1).
        return float(
            2 * normal_quantile((1 + put.expected(move, today, today) / forward) / 2)[0] / np.sqrt(expiry)
        )

    return implied


def _swaption(quote: VolQuote, model: Model) -> QuotedSwaption:
    """A caplet is a swaption on one period."""
    assert quote.index
    market, spot = model.market, model.routes[quote.factor].spot
    index, day = QuotedIndex.of(market, quote.index), expiry_day(quote, market)
    if quote.tenor:
        legs = standard_swap(index, day, quote.tenor)
        swap = standard_swaption(index, day, quote.tenor, legs.forward(market)).rights(market)
        return QuotedSwaption(day, swap, spot * present_value([legs.annuity], market), quote.vol)
    coupon = standard_caplet(index, day)
    assert coupon
    strike = Payments(quote.factor, coupon.trade, coupon.pay, -coupon.amount * growth(coupon, market))
    swap = SwapRights(np.array([market.time(day)]), [coupon, strike], [0 * coupon.trade] * 2)
    return QuotedSwaption(day, swap, spot * float(CapletRates.of(coupon, market).annuity.sum()), quote.vol)


def _swaption_pricer(quote: VolQuote, model: Model, expiry: float) -> Pricer:
    quoted = _swaption(quote, model)

    def implied(trial: Model) -> float:
        value = rate_of(trial, quote.factor).value_today(quoted.swap)
        # At the forward, Bachelier's price is annuity × σ√(T / 2π).
        return float(value * trial.routes[quote.factor].spot / quoted.annuity * np.sqrt(2 * np.pi / expiry))

    return implied
