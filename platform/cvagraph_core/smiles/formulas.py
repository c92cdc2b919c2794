"""Black's and Bachelier's formulas as ways to quote a price, and the way back from a price.

A `shift` is added to the forward and the strike in Black's formula. None stands for Bachelier's.
A total vol is the vol times the root of the time to expiry. Prices are undiscounted.
"""

from collections.abc import Callable

import numpy as np

from cvagraph_core.arrays import Floats, Time

Shift = Time | None

NEGLIGIBLE = 1e-100
"""A time value below this says nothing about a vol."""
_TINY, _STEP, _MOST_STEPS = 1e-300, 1e-6, 40
_FURTHEST = 8.0
"""How far from its guess a vol is looked for, in logarithms."""


def time_value(forward: Time, strike: Time, total_vol: Time, shift: Shift) -> Floats:
    """What a call or a put is worth beyond its intrinsic value: the price of the one out of the money."""
    from scipy.special import ndtr

    vol = np.maximum(total_vol, 1e-30)
    if shift is None:
        d = -np.abs(forward - strike) / vol
        return np.maximum(vol * (np.exp(-d * d / 2) / np.sqrt(2 * np.pi) + d * ndtr(d)), 0.0)
    low, high = (np.maximum(pick(forward, strike) + shift, 1e-150) for pick in (np.minimum, np.maximum))
    d = np.log(low / high) / vol + vol / 2
    return np.maximum(low * ndtr(d) - high * ndtr(d - vol), 0.0)


def implied(price: Callable[[Floats], Floats], target: Floats, guess: Floats) -> Floats:
    """The vols at which a rising `price` meets `target`, by Newton's method on the logarithms of both.

    The guess stands where the target is negligible.
    """
    is_open, wanted = target > NEGLIGIBLE, np.log(np.maximum(target, _TINY))
    move = np.zeros(np.shape(target))
    for _ in range(_MOST_STEPS):
        here, near = (np.log(np.maximum(price(guess * np.exp(move + by)), _TINY)) for by in (0.0, _STEP))
        step = np.clip((wanted - here) * _STEP / np.maximum(near - here, 1e-15), -1.0, 1.0) * is_open
        move, before = np.clip(move + step, -_FURTHEST, _FURTHEST), move
        if np.abs(move - before).max(initial=0.0) < 1e-9:
            break
    return guess * np.exp(move)


def restated(forward: Floats, strike: Floats, total_vol: Floats, given: Shift, wanted: Shift) -> Floats:
    """The total vol that gives the same price under another formula."""
    if given is wanted or (given is not None and wanted is not None and np.all(given == wanted)):
        return total_vol
    guess = total_vol * _level(forward, strike, given) / _level(forward, strike, wanted)
    target = time_value(forward, strike, total_vol, given)
    return implied(lambda vol: time_value(forward, strike, vol, wanted), target, guess)


def _level(forward: Floats, strike: Floats, shift: Shift) -> Time:
    """A normal vol over a lognormal one, as they go to zero: the logarithmic mean of forward and strike."""
    from scipy.special import exprel

    if shift is None:
        return 1.0
    first, second = (np.maximum(each + shift, 1e-30) for each in (forward, strike))
    return second * exprel(np.log(first / second))
