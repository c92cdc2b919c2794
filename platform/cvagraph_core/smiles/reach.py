"""Which trades read another vol once a market has moved."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvagraph_core.arrays import Ints
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.optionlets import Optionlets, optionlets_of
from cvagraph_core.trades.trade import Trade

_ROUNDING = 1e-10


class SurfaceReaders:
    """A book's options, each with the place at which it reads its surface."""

    def __init__(self, trades: Sequence[Trade], model: Model) -> None:
        self._trades, self._model = trades, model

    @cached_property
    def _optionlets(self) -> list[Optionlets]:
        return optionlets_of(self._trades, self._model)

    def reached(self, one: Model, other: Model, curves_moved: bool) -> Ints:
        """Positions of trades. A curve or a spot moves a surface too, through the forwards of its quotes."""
        found = [np.zeros(0, dtype=int)]
        for some in self._optionlets:
            first, second = (model.market.vol_quotes.get(some.surface) for model in (one, other))
            if first is None or second is None or _terms(one, some) != _terms(other, some):
                found.append(some.trade)
            elif curves_moved or first != second:
                was, now = some.read(one), some.read(other)
                is_same = np.isclose(was.vol, now.vol, rtol=_ROUNDING, atol=0.0)
                if was.shift is not None and now.shift is not None:
                    is_same &= was.shift == now.shift
                found.append(some.trade[~is_same])
        return np.unique(np.concatenate(found))


def _terms(model: Model, some: Optionlets) -> str:
    return model.market.vol_quotes[some.surface][0].vol_type
