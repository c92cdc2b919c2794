"""The valuation adjustments. Each is a weighted sum over dates of one discounted profile.

Reduction, what-if, stress, explain and the pages all loop over `ADJUSTMENTS`, and `Xva` adds their total.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.dates import FUNDED
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.rule import default_probability


class Profile(NamedTuple):
    """The mean over paths of one amount."""

    amount: str
    """As `Csa.amount` knows it."""
    at_default: bool = False
    """Whether each path counts by its chance of the counterparty's default on that date."""


EE, ENE, EE_AT_DEFAULT = Profile("positive"), Profile("negative"), Profile("positive", at_default=True)
BORROWED, LENT = map(Profile, FUNDED)
"""EE and ENE before initial margin, which is segregated and so funds nothing."""
MARGINS = tuple(map(Profile, MARGIN_SIDES))
"""Initial margin, received and posted."""


@dataclass(frozen=True)
class Measure:
    name: str
    """Of its column in the results."""
    label: str


@dataclass(frozen=True)
class Adjustment(Measure):
    profile: Profile
    weights: Callable[[CreditTerms], Floats]
    """(date,)."""
    in_total: Literal[1, -1, 0] = 1
    """1 for a cost, -1 for a benefit, and 0 if another adjustment counts the same thing."""
    is_memo: bool = False
    """Whether it restates others, and so is left out of wide tables on a screen."""


def _their_default(credit: CreditTerms) -> Floats:
    return credit.loss_given_default * credit.default_probability


def _their_wrong_way_default(credit: CreditTerms) -> Floats:
    return credit.wrong_way.multiplier * _their_default(credit)


def _our_default(credit: CreditTerms) -> Floats:
    metrics = credit.metrics
    return (1 - metrics.own_recovery) * default_probability(credit.own_survival, metrics.cva_rule)


def _their_default_first(credit: CreditTerms) -> Floats:
    return credit.loss_given_default * credit.first_default(ours=False)


def _our_default_first(credit: CreditTerms) -> Floats:
    return (1 - credit.metrics.own_recovery) * credit.first_default(ours=True)


def _both_survive(credit: CreditTerms) -> Floats:
    return credit.own_survival * credit.survival(credit.metrics.grid)


def _years_both_survive(credit: CreditTerms) -> Floats:
    return credit.durations * _both_survive(credit)


def _borrowing(credit: CreditTerms) -> Floats:
    return credit.accrued(credit.metrics.borrowing) * _both_survive(credit)


def _lending(credit: CreditTerms) -> Floats:
    return credit.accrued(credit.metrics.lending) * _both_survive(credit)


def _funding_margin(credit: CreditTerms) -> Floats:
    return _borrowing(credit) - credit.metrics.initial_margin_spread * _years_both_survive(credit)


def _holding_capital(credit: CreditTerms) -> Floats:
    return credit.metrics.cost_of_capital * _years_both_survive(credit)


def _counted_benefit(credit: CreditTerms) -> Floats:
    return _our_default(credit) if credit.metrics.counts_dva else _lending(credit)


CVA_I = Adjustment("cva_i", "CVA_I", EE, _their_default, in_total=0)
CVA_W = Adjustment("cva_w", "CVA_W", EE_AT_DEFAULT, _their_wrong_way_default)
_COUNTED = Adjustment("counted_benefit", "Benefit in the total", LENT, _counted_benefit, -1, is_memo=True)
ADJUSTMENTS = (
    CVA_I,
    CVA_W,
    Adjustment("dva", "DVA", ENE, _our_default, in_total=0),
    Adjustment("funding_cost", "Funding cost", BORROWED, _borrowing),
    Adjustment("funding_benefit", "Funding benefit", LENT, _lending, in_total=0),
    Adjustment("mva", "MVA", Profile("own_initial_margin"), _funding_margin),
    Adjustment("kva", "KVA", Profile("capital"), _holding_capital),
    Adjustment("first_to_default_cva", "First-to-default CVA", EE, _their_default_first, 0, is_memo=True),
    Adjustment("first_to_default_dva", "First-to-default DVA", ENE, _our_default_first, 0, is_memo=True),
    Adjustment("colva", "COLVA", Profile("collateral_interest"), _years_both_survive),
    _COUNTED,
)
TOTAL = Measure("total_xva", "Total XVA")
"""The costs less the benefits."""
MEASURES = (*ADJUSTMENTS, TOTAL)
CVAS = (CVA_I.name, CVA_W.name)
"""Those that have sensitivities, and that every table shows even where they are 0."""


def profile_of(adjustment: Adjustment, csa: Csa, credit: CreditTerms) -> Profile:
    """In one netting set. Without initial margin, what is funded is the exposure itself."""
    if adjustment == _COUNTED and credit.metrics.counts_dva:
        return ENE
    for funded, plain, side in zip((BORROWED, LENT), (EE, ENE), MARGIN_SIDES, strict=True):
        if adjustment.profile == funded and not csa.has(side):
            return plain
    return adjustment.profile


def in_published_order(columns: Iterable[str]) -> list[str]:
    """With those of the other adjustments last, so that a new adjustment moves no column of a file."""
    others = [each.name for each in MEASURES if each.name not in CVAS]
    return sorted(
        columns,
        key=lambda column: max(
            (k for k, name in enumerate(others) if f"_{name}_" in f"_{column}_"), default=-1
        ),
    )


class Xva(Mapping[str, Estimate]):
    """Every adjustment of some netting sets, or a change in each, by name. One that is not given is 0.

    Their total is never given. It follows from the others, however they were estimated.
    """

    def __init__(self, estimates: Mapping[str, Estimate] | None = None) -> None:
        given = estimates or {}
        self._estimates = {each.name: given.get(each.name) or Estimate() for each in ADJUSTMENTS}
        counted = (self._estimates[each.name] * each.in_total for each in ADJUSTMENTS if each.in_total)
        self._estimates[TOTAL.name] = sum(counted, Estimate())

    @classmethod
    def total(cls, parts: Iterable["Xva"]) -> "Xva":
        """Parts on the same paths add with their correlation, so the total's errors are right."""
        return sum(parts, cls())

    def columns(self, pattern: str = "{}") -> dict[str, float]:
        """Each value and standard error, under the name that `pattern` gives it."""
        return {
            column: figure
            for name, estimate in self.items()
            for column, figure in estimate.columns(pattern.format(name)).items()
        }

    def __add__(self, other: "Xva") -> "Xva":
        return Xva({name: self[name] + other[name] for name in self})

    def __sub__(self, other: "Xva") -> "Xva":
        return Xva({name: self[name] - other[name] for name in self})

    def __getitem__(self, name: str) -> Estimate:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)
