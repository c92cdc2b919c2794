"""Choosing a netting set's own dates: where its exposure jumps and peaks, and the grid cannot see.

A small set gets a date on each side of every jump. A large one has a payment on most days, so it gets the
peaks and the jumps that matter most, and its proxy says how the other days differ from the dates around.
"""

import heapq
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats
from cvagraph_core.exposure.dates import PROXY_ERROR, joined
from cvagraph_core.exposure.infill import doubts, integrals
from cvagraph_core.exposure.proxy import Proxy

_FEWEST_STEPS = 24
_TOLERANCE = 1e-3
"""Of an integral over time. No date is added once the error is below it."""
_FEWEST_DATES, _MOST_DATES, _DATES_TIMES_TRADES = 48, 480, 6000
_MORE_IF_STICKY, _MOST_FOR_CALLS = 8, 160
_BRIEF, _FIRST_DAY = 90, (1 / 16, 4 / 16, 9 / 16, 15 / 16)
"""In a set that lives fewer days than that, it matters that exposure starts as the root of time."""
_PEAKS, _RECORDS = 6, 12


def most_dates(trades: int) -> int:
    """Each date costs more in a large set, and matters less: the proxy is better, and its errors cancel."""
    return min(max(_DATES_TIMES_TRADES // max(trades, 1), _FEWEST_DATES), _MOST_DATES)


def chosen_together(
    proxies: Sequence[Proxy], trades: Sequence[int], grid: Floats, as_one: bool
) -> list[Floats]:
    """For the sets of one counterparty. They share the days on which its PFE may peak or, `as_one`, all."""
    most = [most_dates(sum(trades) if as_one else count) for count in trades]
    times = [chosen_times(each, grid, count) for each, count in zip(proxies, most, strict=True)]
    if len(times) == 1:
        return times
    shared = joined(grid, peak_times(proxies, grid), *(times if as_one else ()))
    return [joined(shared, own) for own in times]


def chosen_times(proxy: Proxy, known: Floats, most: int) -> Floats:
    """The `known` times, and about `most` more at most, or more under a large minimum transfer.

    If those can hold every jump, they do.
    """
    times, life = known, proxy.on_days.shape[1] - 1
    most = max(most, min(round(_MORE_IF_STICKY * proxy.sticky_share**2 * most), _MOST_DATES))
    if 2 * len(proxy.jumps) <= most:
        times = _with_days(times, [*proxy.jumps, *(proxy.jumps - 1), *(day for day in (1, 3) if day < life)])
    times = _with_days(times, [life, *proxy.jumps[:1], *(_FIRST_DAY if 0 < life < _BRIEF else ())])
    times = _with_days(times, [day - earlier for day in proxy.margin_steps for earlier in (0, 1)])
    times = with_peaks(proxy, _in_steps(times, life, np.full(life + 1, life / _FEWEST_STEPS)))
    times = _with_days(times, _refining(proxy, _days(times, life + 1), most - len(times) + len(known)))
    # Calls between the dates are inferred, and less well the further apart those are.
    if (spare := min(most - len(times) + len(known), _MOST_FOR_CALLS)) > 0:
        times = _in_steps(times, life, np.where(proxy.is_sticky, proxy.is_sticky.sum() / spare, np.inf))
    return times


def _in_steps(times: Floats, life: int, longest: Floats) -> Floats:
    """With each interval of the set's life cut into steps of at most the (day,) `longest` in its middle."""
    days: list[float] = []
    for start, end in pairwise(_days(times, life + 1)):
        steps = math.ceil((end - start) / max(longest[int(start + end) // 2], 1.0))
        days += [round(start + (end - start) * step / steps) for step in range(1, steps)]
    return _with_days(times, days)


def with_peaks(proxy: Proxy, times: Floats) -> Floats:
    """With the days on which PFE may peak, and those that set effective EE in the first year."""
    times = joined(times, peak_times([proxy], times))
    ee = proxy.on_days[0, : int(DAYS_PER_YEAR) + 1]
    seen, days = np.zeros(len(ee)), _days(times, len(ee)).astype(int)
    seen[days], records = ee[days], []
    for _ in range(_RECORDS):
        effective = np.maximum.accumulate(seen)
        gains = np.triu(np.maximum(ee[:, None] - effective, 0.0)).sum(axis=1)
        if gains[day := int(gains.argmax())] < 2 * _TOLERANCE * effective.sum():
            break
        seen[day] = ee[day]
        records.append(day)
    return _with_days(times, records)


def peak_times(proxies: Sequence[Proxy], times: Floats) -> Floats:
    """Where the sum of some sets' PFEs is highest between these times, in the few intervals that matter."""
    pfe = np.zeros(max(each.on_days.shape[1] for each in proxies))
    for each in proxies:
        pfe[: each.on_days.shape[1]] += each.on_days[2]
    edges = np.unique([*_days(times, len(pfe)).astype(int), len(pfe) - 1])
    tops = [start + int(pfe[start : end + 1].argmax()) for start, end in pairwise(edges)]
    tops = sorted(
        (day for day in set(tops) - set(edges) if pfe[day] > pfe.max() / 2), key=lambda day: (-pfe[day], day)
    )
    return np.array(tops[:_PEAKS], dtype=float) / DAYS_PER_YEAR


def _refining(proxy: Proxy, edges: Floats, most: int) -> list[int]:
    """Days that cut the most doubtful interval, again and again: around its largest jump, or else in half.

    A date on each side of a jump keeps an error of the proxy on one side from reaching the other.
    """
    scale, added = integrals(proxy), list[int]()
    scale = (scale + scale.sum() / 20)[:, None]
    sizes = np.zeros(proxy.on_days.shape[1], dtype=np.float32)
    sizes[proxy.jumps] = (np.abs(np.diff(proxy.on_days[:2])) / scale).max(axis=0)[proxy.jumps - 1]

    def entry(start: int, end: int) -> tuple[float, int, int]:
        return -float(np.float32((doubts(proxy, start, end) / scale).sum(axis=1).max()) ** 2), start, end

    heap = [entry(*ends) for ends in pairwise(np.unique(edges.astype(int)).tolist())]
    heapq.heapify(heap)
    left = -sum(each[0] for each in heap)
    while heap and len(added) < most and PROXY_ERROR**2 * left > _TOLERANCE**2:
        doubt, start, end = heapq.heappop(heap)
        if end - start < 2:
            break
        jump = start + 1 + int(sizes[start + 1 : end + 1].argmax())
        cuts = sorted({start, end, *((jump - 1, jump) if sizes[jump] else [(start + end) // 2])})
        added += cuts[1:-1]
        left += doubt
        for piece in starmap(entry, pairwise(cuts)):
            heapq.heappush(heap, piece)
            left -= piece[0]
    return added


def _days(times: Floats, count: int) -> Floats:
    """Those of the times that fall on the first `count` days, in days."""
    days = np.round(times * DAYS_PER_YEAR, 6)
    return days[days <= count - 1]


def _with_days(times: Floats, days: Iterable[float]) -> Floats:
    return joined(times, np.array(list(days), dtype=float) / DAYS_PER_YEAR)
