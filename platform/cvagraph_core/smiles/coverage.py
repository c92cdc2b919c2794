"""Warnings for trades that a job's surfaces do not cover, or cover badly."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cvagraph_core.arrays import Bools
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.building import surface_of
from cvagraph_core.smiles.optionlets import (
    Optionlets,
    is_quoted_option,
    is_quoted_swaption,
    optionlets_of,
    price_surface,
    rate_surface,
)
from cvagraph_core.smiles.path_vols import OptionVols
from cvagraph_core.trades.flows import Caplets
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.payoff import StruckTrade
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.trades.trade import FlowTrade, Trade

_LATER, _EARLIER = 1.5, 0.25
"""Multiples of the last and of the first quoted expiry or tenor, beyond which a trade is far outside."""

Finding = tuple[str, Sequence[int]]
"""A message with a place for the trades that it is about, and their positions."""


def coverage(trades: Sequence[Trade], model: Model) -> dict[str, list[int]]:
    """As `Finding`s. Nothing for a job without surfaces."""
    found: dict[str, list[int]] = defaultdict(list)
    for message, positions in _findings(trades, model) if model.market.vol_quotes else ():
        found[message] += positions
    return {message: sorted(set(positions)) for message, positions in found.items() if positions}


def has_options(trade: Trade) -> bool:
    return isinstance(trade, StruckTrade | Swaption) or (isinstance(trade, FlowTrade) and trade.has_caplets)


def _findings(trades: Sequence[Trade], model: Model) -> Iterator[Finding]:
    digitals: dict[str, dict[int, Option]] = defaultdict(dict)
    for position, trade in enumerate(trades):
        if has_options(trade) and trade.final_day > model.market.as_of:
            yield from ((message, [position]) for message in _on_the_model(trade, model))
            if is_quoted_option(trade, model.market) and trade.payoff not in ("call", "put"):
                digitals[trade.underlying[0]][position] = trade
    for own in digitals.values():
        is_arbitrage = OptionVols.of(list(own.values()), model).is_arbitrage
        message = "The smile at the strike of {} allows arbitrage, so the digital is held to its bounds."
        yield message, np.array(list(own))[is_arbitrage].tolist()
    for some in optionlets_of(trades, model):
        for message, chosen in _outside(some, model):
            yield message, some.trade[chosen].tolist()


def _on_the_model(trade: Trade, model: Model) -> Iterator[str]:
    market, names = model.market, trade.market_names()
    if isinstance(trade, StruckTrade):
        wanted = {name: price_surface(name, market) for name in names.factors}
        is_quoted = is_quoted_option(trade, market)
    elif isinstance(trade, Swaption):
        if not any(day > market.as_of for day in trade.open_days(market)):
            return
        wanted = {f"{trade.index} swaption": rate_surface(trade.index, "swaption", market)}
        is_quoted = is_quoted_swaption(trade, market)
    else:
        wanted = {
            f"{index} cap": rate_surface(index, "cap", market) for index in _capped_indices(trade, model)
        }
        is_quoted = True
    for name, surface in wanted.items():
        if surface is None:
            yield f"There are no {name} vols in vol_surfaces, so the model's are used for {{}}."
        elif not is_quoted:
            yield (
                f"The {surface} vols serve only plain European options, so the model's are used for {{}}, "
                "whose value may be out of line with theirs. Calibrate the model to the surface."
            )
        elif surface.instrument != "option" and str(surface) != name:
            yield f"There are no {name} vols, so those of {surface.underlying} are used for {{}}."


def _capped_indices(trade: Trade, model: Model) -> Sequence[str]:
    indices = trade.market_names().indices
    if not (indices[1:] and isinstance(trade, FlowTrade)):
        return indices
    return [some.coupons.index for some in trade.flows([trade], model.market) if isinstance(some, Caplets)]


def _outside(some: Optionlets, model: Model) -> Iterator[tuple[str, Bools]]:
    surface, reading, (forward, strike) = surface_of(model, some.surface), some.read(model), some.as_quoted
    expiries, tenors = np.array([(smile.expiry, smile.tenor) for smile in surface.smiles]).T
    last = np.zeros(some.trade.max() + 1)
    np.maximum.at(last, some.trade, some.expiry)
    deviation = reading.vol * np.sqrt(some.variance_time)
    deviation *= 1.0 if reading.shift is None else forward + reading.shift
    deviation /= forward if surface.coordinate == "moneyness" else 1.0
    # A cap's first caplets have next to no variance, so it is judged by its last.
    is_last = (some.expiry == last[some.trade]) & (some.strike > 1e-50 if surface.in_variance else True)
    for what, is_far in (
        ("expiry", (some.expiry > _LATER * expiries.max()) | (some.expiry < _EARLIER * expiries.min())),
        ("tenor", (some.tenor > _LATER * tenors.max()) | (some.tenor < _EARLIER * tenors.min())),
        ("strike", reading.beyond > deviation),
    ):
        message = (
            f"The {what} of {{}} is far outside the quotes of {some.surface}, so the nearest vol is used."
        )
        yield f"{message} Add quotes.", is_far & is_last
    if reading.shift is not None:
        message = f"The {some.surface} vols are lognormal, and leave {{}} no time value below their shift."
        yield f"{message} Quote normal vols.", (np.minimum(forward, strike) + reading.shift <= 0)
