"""The common-shock model written out as a Markov chain on every subset of a few names: the tests' oracle."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.linalg import expm

from cvagraph_core.credit.joint_defaults import PoolMember, Shock, build_joint_defaults
from cvagraph_core.credit.pool import Layer, pool_of
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market

TODAY = date(2025, 1, 15)


@dataclass
class Chain:
    """Bit k of a state says that name k has defaulted. Each intensity is a pair: before and after 1 year."""

    own: list
    shocks: dict
    recoveries: list

    @property
    def causes(self):
        return [((name,), steps) for name, steps in enumerate(self.own)] + list(self.shocks.items())

    @property
    def alive(self):
        """(name, state)"""
        return np.arange(2 ** len(self.own)) >> np.arange(len(self.own))[:, None] & 1 == 0

    def generator(self, step):
        states = np.arange(2 ** len(self.own))
        rates = np.zeros((len(states), len(states)))
        for names, steps in self.causes:
            rates[states, states | sum(1 << name for name in names)] += steps[step]
            rates[states, states] -= steps[step]
        return rates

    def transition(self, start, end):
        end = max(start, end)
        early, late = min(end, 1) - min(start, 1), max(end, 1) - max(start, 1)
        return expm(self.generator(0) * early) @ expm(self.generator(1) * late)

    def payoff(self, layer):
        shares = np.array(self.recoveries) if layer.part == "recovery" else 1 - np.array(self.recoveries)
        return np.clip(shares @ ~self.alive / len(shares) - layer.lower, 0, layer.upper - layer.lower)

    def hazards(self, name):
        return sum(np.array(steps) for names, steps in self.causes if name in names)

    def tables(self):
        curves = {
            f"N{name}": Curve(np.array([1.0, 2.0]), -np.cumsum(self.hazards(name)))
            for name in range(len(self.own))
        }
        members = [PoolMember(pool="P", name=f"N{k}", recovery=r) for k, r in enumerate(self.recoveries)]
        shocks = [
            Shock(shock=str(names), names=[f"N{name}" for name in names], intensity=intensity, until=until)
            for names, steps in self.shocks.items()
            for intensity, until in zip(steps, ("1Y", None), strict=True)
        ]
        return Market(TODAY, "EUR", {"EUR": Curve.flat(0.03)}, survival=curves), members, shocks

    def pool(self):
        defaults, *faults = build_joint_defaults(*self.tables())
        assert faults == [[], []]
        return pool_of(defaults, defaults.pools["P"])


def overlapping():
    own = [(0.05, 0.1), (0.1, 0.02), (0.0, 0.2), (0.15, 0.15), (0.08, 0.0)]
    shocks = {(0, 1): (0.04, 0.02), (1, 2, 3): (0.03, 0.06), (0, 1, 2, 3, 4): (0.02, 0.03)}
    return Chain(own, shocks, [0.4, 0.25, 0.4, 0.1, 0.55])


class DayByDay:
    """A two-year tranche's value in every state, by backward induction on the chain a day at a time.

    Each default is paid and discounted on its own day, with the premium accrued to it.
    """

    def __init__(self, chain, attachment, detachment, premium, rate=0.03):
        self.lost = chain.payoff(Layer("loss", attachment, detachment))
        recovered = chain.payoff(Layer("recovery", 1 - detachment, 1 - attachment))
        self.outstanding, self.premium = detachment - attachment - self.lost - recovered, premium
        self.pay_days = np.array([0, 90, 181, 273, 365, 455, 546, 638, 730])
        steps = [chain.transition(start, start + 1 / 365) for start in (0, 1)]
        self.values = np.zeros((731, len(self.lost)))
        for day in range(729, -1, -1):
            step, coupon = steps[day >= 365], (day + 1 in self.pay_days) * self.accrued(day + 1)
            held = step @ (self.values[day + 1] - coupon * self.outstanding) * np.exp(-rate / 365)
            self.values[day] = held + (step * self.owed(day + 0.5)).sum(axis=1) * np.exp(-rate / 730)

    def accrued(self, day):
        return self.premium * (day - self.pay_days[self.pay_days < day].max()) / 360

    def owed(self, day):
        """(from state, to state) what a jump on that day pays the buyer of protection."""
        gain = self.lost + self.accrued(day) * self.outstanding
        return gain - gain[:, None]

    def at_noon(self, day):
        coupon = (day + 1 in self.pay_days) * self.accrued(day + 1)
        return (self.values[day] + self.values[day + 1] - coupon * self.outstanding) / 2
