"""Any vol quotes, as those that a model is fitted to: one at the forward for each expiry and tenor."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.vol_quotes import VolQuote, by_surface
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.building import QuotedSmile, by_expiry, joined, quoted_smile
from cvagraph_core.smiles.formulas import restated
from cvagraph_core.smiles.surface import VolSurface, coordinate_of
from cvagraph_core.trades.underlying import currency_pair


def fitted_factor(quote: VolQuote, model: Model) -> str:
    """A pair may be quoted either way round."""
    turned = quote.factor[3:] + quote.factor[:3]
    return turned if currency_pair(quote.factor, model.market) and turned in model.factors else quote.factor


def at_the_money(quotes: Sequence[VolQuote], model: Model) -> list[VolQuote]:
    """Normal for rates and lognormal for prices, in the order of the rows. A cap becomes its last caplet.

    One vol cannot fit both a currency's swaptions and its caps, so caps count only without swaptions.
    """
    with_swaptions = {quote.factor for quote in quotes if quote.product == "swaption"}
    found: dict[int, VolQuote] = {}
    place = {id(quote): position for position, quote in enumerate(quotes)}
    for name, own in by_surface(quotes).items():
        if name.instrument != "cap" or own[0].factor not in with_swaptions:
            smiles = [quoted_smile(group, model) for group in by_expiry(own, model.market)]
            targets = zip(smiles, _targets(smiles, joined(smiles), model), strict=True)
            found |= {place[id(smile.quotes[0])]: target for smile, target in targets}
    return [found[position] for position in sorted(found)]


def _targets(smiles: Sequence[QuotedSmile], surface: VolSurface, model: Model) -> Iterator[VolQuote]:
    for each in smiles:
        first, smile, caplets = each.quotes[0], each.smile, each.caplets
        expiry, tenor = np.array([[smile.expiry], [smile.tenor]])
        forward = caplets.forward[-1:] if caplets else np.array([smile.forward])
        root = np.sqrt(caplets.variance_time[-1:] if caplets else expiry)
        vol, shift, _ = surface.read(expiry, tenor, coordinate_of(surface.coordinate, forward, forward))
        vol = restated(forward, forward, vol * root, shift, None if first.index else 0.0) / root
        fixing = model.market.as_of + timedelta(round(smile.expiry * DAYS_PER_YEAR))
        yield VolQuote.model_construct(
            factor=fitted_factor(first, model),
            instrument="caplet" if caplets else None,
            expiry=fixing if first.product == "cap" else first.expiry,
            tenor=first.tenor,
            index=first.index,
            vol_type="normal" if first.index else "lognormal",
            vol=float(f"{vol[0]:.14g}"),
            fit=first.fit,
        )
