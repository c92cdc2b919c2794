"""What a netting set's proxy says of the days between its dates, and how far that can be trusted."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Bools, Floats, sum_by
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.dates import PROXY_ERROR, ExposureDates, is_among
from cvagraph_core.exposure.proxy import Proxy

_DECAY = 0.05 / DAYS_PER_YEAR
"""A day's weight falls as discounting and default typically make it. So no credit curve changes the dates."""


def exposure_dates(proxy: Proxy, times: Floats, grid: Floats, csa: Csa) -> ExposureDates:
    """For these times, which include the grid's.

    The proxy speaks only between dates that have a jump between them. Elsewhere a straight line is safer.
    """
    count, nodes = proxy.on_days.shape[1], np.round(times * DAYS_PER_YEAR, 6)
    day, on_nodes = np.arange(count), proxy.on_days[:, np.minimum(nodes, count - 1).astype(int)]
    has_jump = np.isin(np.arange(len(nodes)), np.searchsorted(nodes, proxy.jumps))
    lines = [np.interp(day, nodes, row) for row in on_nodes]
    shapes = np.where(has_jump[np.searchsorted(nodes, day)], proxy.on_days / lines, 1.0)
    if csa.has("initial_margin"):  # PFE is then nothing on most days, and a ratio to nothing says nothing
        shapes[2] = np.minimum(shapes[2], 1.0)

    ends = (pair for pair, jumps in zip(pairwise(nodes), has_jump[1:], strict=True) if jumps)
    inferred = np.reshape([doubts(proxy, *pair).sum(axis=1) for pair in ends], (-1, 2))
    calls = nodes - (csa.mpor or 0.0) * DAYS_PER_YEAR
    so_far = np.interp(calls, np.arange(count + 1), np.append(0.0, proxy.variance.cumsum()))
    dates = ExposureDates(
        times,
        ~is_among(times, grid),
        np.minimum(shapes, np.finfo(np.float16).max).astype(np.float16),
        _multipliers(proxy, nodes, on_nodes[:2], has_jump, csa.timing.flows_included),
        PROXY_ERROR * (1 + 2 * proxy.sticky_share) * np.linalg.norm(inferred, axis=0) / integrals(proxy),
        np.diff(so_far, prepend=0.0),
        proxy.at_call[: None if csa.terms.has_minimum else 0].astype(np.float32),
    )
    if proxy.before_margin is None:
        return dates
    funded = exposure_dates(proxy.before_margin, times, grid, csa)
    return replace(dates, funded_multipliers=funded.multipliers, funded_errors=funded.errors)


def _multipliers(
    proxy: Proxy, nodes: Floats, on_nodes: Floats, has_jump: Bools, flows_included: bool
) -> Floats:
    """`nodes` are the dates in days, and `has_jump` is of the interval up to each."""
    life, lengths = proxy.on_days.shape[1] - 1, np.diff(nodes)
    edges = np.union1d(np.arange(life + 1), nodes[nodes < life])
    middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    left = np.searchsorted(nodes, middle) - 1
    along, jumps = (middle - nodes[left]) / lengths[left], has_jump[left + 1]
    along[jumps & (lengths[left] <= 1)] = flows_included  # the day of a jump lies wholly on one side of it
    lines = on_nodes[:, left] * (1 - along) + on_nodes[:, left + 1] * along
    shares = width * np.where(jumps & (lengths[left] >= 1), proxy.in_days[:, middle.astype(int)] / lines, 1.0)
    totals = [
        sum_by(left, row * (1 - along), len(nodes)) + sum_by(left + 1, row * along, len(nodes))
        for row in shares
    ]
    return np.array(totals) / np.convolve(lengths, [0.5, 0.5])


def missed_by(grid: Floats, proxy: Proxy) -> float:
    """Roughly, the larger share that a grid gets wrong: of EE's integral up to its end, or of peak PFE."""
    days, floor = grid * DAYS_PER_YEAR + 1e-6, proxy.on_days[0, -1]
    seen = proxy.on_days[:, np.minimum(days, proxy.on_days.shape[1] - 1).astype(int)]
    ee, pfe = proxy.in_days[0, : int(days[-1])], proxy.on_days[2, : int(days[-1]) + 1]
    integral = abs(np.trapezoid(seen[0] - floor, days) - (ee - floor).sum()) / max(ee.sum(), 1e-300)
    return float(max(integral, 1 - seen[2].max() / pfe.max()))


def doubts(proxy: Proxy, start: float, end: float) -> Floats:
    """(positive or negative, day): how much of each day's exposure rests on the proxy alone.

    A spike between two low dates counts for more, since it magnifies whatever the proxy has wrong on them.
    """
    first = int(start + 1e-6)
    amounts = proxy.on_days[:2, first : int(end + 1e-6) + 1]
    along = np.arange(amounts.shape[1]) / max(amounts.shape[1] - 1, 1)
    line = amounts[:, :1] + (amounts[:, -1:] - amounts[:, :1]) * along
    shape = amounts / line
    return np.abs(amounts - line) * np.minimum(shape, np.sqrt(shape)) * np.exp(-_DECAY * first)


def integrals(proxy: Proxy) -> Floats:
    """(positive or negative,): over the set's life, with the weights of `doubts`."""
    return proxy.in_days @ np.exp(-_DECAY * np.arange(proxy.in_days.shape[1]))
