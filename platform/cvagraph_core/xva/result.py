"""What is found for a netting set, and how that adds up to a counterparty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import Xva
from cvagraph_core.xva.credit_terms import CreditTerms

EstimateSource = Literal["control variate", "estimator", "joint default"]


@dataclass(frozen=True)
class XvaResult:
    """Of a netting set or a counterparty."""

    profiles: Mapping[str, Floats]
    """(date,) each, by their columns in profiles.csv."""
    pfe: Floats
    """(level, date)."""
    xva: Xva
    discounted_by_batch: Floats
    """(date, batch): total deflated exposure. With it, CVA_I and its error follow for any credit curve."""
    sources: Mapping[str, EstimateSource] = field(default_factory=dict)
    """How each adjustment was estimated, if not by the cube's plain mean."""

    @property
    def peak_pfe(self) -> float:
        return float(self.pfe[0].max())

    def estimated(self, source: EstimateSource, **estimates: Estimate) -> Self:
        """With better estimates of some adjustments."""
        sources = {**self.sources, **dict.fromkeys(estimates, source)}
        return replace(self, xva=Xva({**self.xva, **estimates}), sources=sources)


@dataclass(frozen=True)
class CounterpartyResult:
    netting_sets: Mapping[str, XvaResult]
    pfe: Floats
    """(level, date), of the sum of the sets' exposures."""
    credit: CreditTerms

    @property
    def total(self) -> XvaResult:
        return total_result(list(self.netting_sets.values()), self.pfe)


def total_result(parts: Sequence[XvaResult], pfe: Floats) -> XvaResult:
    """Everything but PFE adds over netting sets. So does effective EE, which Basel takes set by set."""
    return XvaResult(
        {name: np.sum([part.profiles[name] for part in parts], axis=0) for name in parts[0].profiles},
        pfe,
        Xva.total(part.xva for part in parts),
        np.sum([part.discounted_by_batch for part in parts], axis=0),
    )
