"""The pools and shocks tables, checked against the credit curves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.credit.common_shocks import Copula, ShockGroup, copula
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import USUAL_RECOVERY, Market
from cvagraph_core.market.quotes import TenorOrDate
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.records import Fraction, Record


def _listed(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return tuple(filter(None, map(str.strip, cell.split(";" if ";" in cell else None))))


Names = Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]


class PoolMember(Record):
    """One name in the pool of an index or a tranche. The names of a pool weigh the same."""

    pool: str
    """What trades give as their `underlying`."""
    name: str
    """A credit curve, unless the name has defaulted."""
    recovery: Fraction = USUAL_RECOVERY
    """The fraction of the name's notional that is recovered, or that was if the name has defaulted."""
    defaulted: bool = False
    """Whether the name has defaulted and been settled. It keeps its weight, and its loss has used up
    that much of the pool's subordination."""


class Shock(Record):
    """A cause of default that takes several names at once. Groups may nest or overlap."""

    shock: str
    """A label. Several rows with different `until` give one shock an intensity that changes in steps."""
    names: Names
    """Credit curves, separated by spaces or else by semicolons. A pool stands for all its names. A
    counterparty that is named takes its wrong-way risk from the shock."""
    intensity: Fraction
    """Arrivals a year. It is part of each name's hazard, not an addition to it."""
    until: TenorOrDate | None = None
    """The tenor or date at which this row's intensity ends. The last intensity carries on for ever."""

    def end(self, as_of: date) -> date:
        return self.until.after(as_of) if isinstance(self.until, Tenor) else self.until or date.max


@dataclass(frozen=True, eq=False)
class JointDefaults:
    """Who can default with whom. Names that share no shock default independently."""

    marginals: Mapping[str, Curve] = field(default_factory=dict)
    """Each name's survival, shocks included."""
    pools: Mapping[str, tuple[PoolMember, ...]] = field(default_factory=dict)
    shocks: Mapping[str, ShockGroup] = field(default_factory=dict)

    @property
    def shocked(self) -> frozenset[str]:
        """The names that appear in a shock."""
        return frozenset().union(*(group.names for group in self.shocks.values()))

    @cached_property
    def defaulted(self) -> frozenset[str]:
        """The names that a pool lists as defaulted."""
        return frozenset(each.name for members in self.pools.values() for each in members if each.defaulted)

    def live(self, names: Iterable[str]) -> frozenset[str]:
        """With each pool's names in its place, and without those that have defaulted."""
        found: set[str] = set()
        for name in names:
            found.update([each.name for each in self.pools[name]] if name in self.pools else [name])
        return frozenset(found - self.defaulted)

    def among(self, names: Iterable[str]) -> Copula:
        """The joint law of these names, which is the same with or without the others."""
        return copula({name: self.marginals[name] for name in names}, self.shocks)


def build_joint_defaults(
    market: Market, pools: Sequence[PoolMember], shocks: Sequence[Shock]
) -> tuple[JointDefaults, list[Fault], list[Fault]]:
    """The model, the faults in `pools`, and the faults in `shocks`."""
    by_pool: dict[str, list[PoolMember]] = defaultdict(list)
    for member in sorted(pools, key=lambda member: member.name):
        by_pool[member.pool].append(member)
    pooled = JointDefaults(market.survival, {pool: tuple(members) for pool, members in by_pool.items()})

    rows: dict[str, list[int]] = defaultdict(list)
    for position in sorted(range(len(shocks)), key=lambda position: shocks[position].end(market.as_of)):
        rows[shocks[position].shock].append(position)
    groups, faults = {}, []
    for label, positions in rows.items():
        steps = [shocks[position] for position in positions]
        if found := list(_shock_faults(market, pooled, steps, positions)):
            faults += found
        else:
            names = pooled.live(steps[0].names) - market.broken
            groups[label] = ShockGroup(names & market.survival.keys(), _shock_curve(market, steps))
    defaults = JointDefaults(market.survival, pooled.pools, groups)
    faults += _excess_faults(market, defaults, shocks, rows)
    return defaults, list(_pool_faults(market, pools, pooled.defaulted)), faults


def _shock_curve(market: Market, steps: Sequence[Shock]) -> Curve:
    """From rows in date order. Those that have ended play no part, unless they are the last."""
    running = [step for step in steps[:-1] if step.end(market.as_of) > market.as_of]
    ends = [market.time(step.end(market.as_of)) for step in running]
    times = np.array([*ends, max(ends, default=0.0) + 1])
    intensity = np.array([step.intensity for step in [*running, steps[-1]]])
    return Curve(times, -np.cumsum(intensity * np.diff(times, prepend=0.0)))


def _pool_faults(market: Market, pools: Sequence[PoolMember], defaulted: frozenset[str]) -> Iterator[Fault]:
    seen = set()
    for position, member in enumerate(pools):
        if (member.pool, member.name) in seen:
            yield Fault(position, "name", f'"{member.name}" is in {member.pool} twice. Keep one row.')
        elif member.defaulted:
            pass
        elif member.name in defaulted:
            message = f'"{member.name}" has defaulted in another pool. Mark it alike in every pool.'
            yield Fault(position, "defaulted", message)
        elif member.name not in market.survival and member.name not in market.broken:
            remedy = "Give it a cds or hazard curve, or mark it as defaulted."
            yield Fault(position, "name", unknown(member.name, market.survival, remedy))
        seen.add((member.pool, member.name))


def _shock_faults(
    market: Market, pooled: JointDefaults, steps: Sequence[Shock], positions: Sequence[int]
) -> Iterator[Fault]:
    """The faults in the rows of one shock, which are in date order."""
    first = steps[0]
    known = {*market.survival, *market.broken, *pooled.pools, *pooled.defaulted}
    for name in first.names:
        if name not in known:
            remedy = "Give it a cds or hazard curve under its own name."
            yield Fault(positions[0], "names", unknown(name, known, remedy))
        elif name in pooled.pools and name in market.survival:
            yield Fault(positions[0], "names", f'"{name}" is both a pool and a curve. Rename one of them.')
    for earlier, step, position in zip(steps, steps[1:], positions[1:], strict=False):
        if set(step.names) != set(first.names):
            message = f'the rows of "{step.shock}" list different names. Give another group another label.'
            yield Fault(position, "names", message)
        if step.end(market.as_of) == earlier.end(market.as_of):
            message = f'"{step.shock}" has two intensities for one period. Give each row its own until.'
            yield Fault(position, "until", message)


def _excess_faults(
    market: Market, defaults: JointDefaults, shocks: Sequence[Shock], rows: Mapping[str, list[int]]
) -> Iterator[Fault]:
    """A fault for each name whose shocks add up to more than its curve allows, on the largest of them."""
    law = defaults.among(sorted(defaults.shocked))
    own, common = law.intensity[: len(law.names)], law.intensity[len(law.names) :]
    for name in np.flatnonzero((own < 0).any(axis=1)):
        knot = int(np.argmax(own[name] < 0))
        start = market.as_of + timedelta(round(law.knots[knot] * DAYS_PER_YEAR))
        shares = common[:, knot] * law.members[:, name]
        steps = rows[law.shocks[np.argmax(shares)]]
        yield Fault(
            next((step for step in steps if shocks[step].end(market.as_of) > start), steps[-1]),
            "intensity",
            f'the shocks that take "{law.names[name]}" '
            f"({', '.join(law.shocks[shock] for shock in np.flatnonzero(shares))}) add up to "
            f"{shares.sum():.6g} a year from {start}, more than the {law.hazard[name, knot]:.6g} "
            "that its curve allows in all. Lower them, or take the name out of one.",
        )
