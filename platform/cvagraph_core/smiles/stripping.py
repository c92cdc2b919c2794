"""From flat cap vols to caplet vols, which are constant between the quoted maturities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.smiles.formulas import NEGLIGIBLE, implied, time_value
from cvagraph_core.smiles.instruments import CapletRates
from cvagraph_core.smiles.surface import Smile, VolSurface

_LEAST_SHARE = 0.01
"""Of the flat vol: what caplets get if the shorter cap is worth more than the longer one already."""


def strip(flat: VolSurface, caps: Sequence[CapletRates]) -> VolSurface:
    """`caps` are those of the flat smiles, from the shortest. Each ends with a later caplet than the last.

    Every strike that any cap is quoted at is stripped for all of them, so ragged quotes reprice too.
    """
    strikes = np.unique(np.round([point for smile in flat.smiles for point in smile.points], 12))
    surface, done = replace(flat, smiles=[]), -np.inf
    for smile, cap in zip(flat.smiles, caps, strict=True):
        shift, quoted = None if flat.is_normal else smile.shift, smile(strikes)
        new = CapletRates(*(column[cap.expiry > done] for column in cap))
        target = cap_time_value(cap, strikes, shift, quoted)
        if surface.smiles:
            earlier = CapletRates(*(column[cap.expiry <= done] for column in cap))
            target = target - cap_time_value(earlier, strikes, shift, caplet_vols(surface, earlier, strikes))
        vols = implied(partial(cap_time_value, new, strikes, shift), target, quoted)
        vols = np.where(target < -NEGLIGIBLE, _LEAST_SHARE * quoted, vols)
        own = {"points": tuple(strikes.tolist()), "vols": tuple(vols.tolist())}
        ends = dict(zip(new.expiry[[0, -1]].tolist(), new.forward[[0, -1]].tolist(), strict=True))
        pieces = [Smile(expiry, 0.0, forward, smile.shift, **own) for expiry, forward in ends.items()]
        surface, done = replace(surface, smiles=[*surface.smiles, *pieces]), new.expiry[-1]
    return surface


def caplet_vols(surface: VolSurface, cap: CapletRates, strikes: Floats) -> Floats:
    """(caplet, strike)."""
    expiry, points = np.repeat(cap.expiry, len(strikes)), np.tile(strikes, len(cap.expiry))
    return surface.read(expiry, 0 * expiry, points).vol.reshape(-1, len(strikes))


def cap_time_value(cap: CapletRates, strikes: Floats, shift: float | None, vols: Floats) -> Floats:
    """(strike,), from vols by strike, or by caplet and strike."""
    total_vol = vols * np.sqrt(cap.variance_time)[:, None]
    return cap.annuity @ time_value(cap.forward[:, None], strikes, total_vol, shift)
