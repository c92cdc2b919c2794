"""What a run found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cvagraph_core.arrays import Floats
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.reduction import CounterpartyResult, XvaResult


@dataclass
class Results:
    """Refinements may change or add to anything here before it is published."""

    npv: Floats
    """(trade,), like `contributions`."""
    contributions: Floats
    netting_sets: dict[str, XvaResult]
    counterparty_pfe: dict[str, Floats]
    default_probability: dict[str, Floats]
    """By counterparty: (date,)."""
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    """More columns for the summary: by column, then by netting set."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """More result files, by name."""

    @classmethod
    def of(cls, npv: Floats, contributions: Floats, found: Mapping[str, CounterpartyResult]) -> "Results":
        return cls(
            npv,
            contributions,
            {name: figures for each in found.values() for name, figures in each.netting_sets.items()},
            {name: each.pfe for name, each in found.items()},
            {name: each.default_probability for name, each in found.items()},
        )

    def totals(self) -> dict[str, float | None]:
        """The whole book's value and adjustments. An error that cannot be estimated is None."""
        sets = list(self.netting_sets.values())
        names = [name for name in sets[0].estimates if all(name in each.estimates for each in sets)]
        sums = {name: sum((each.estimates[name] for each in sets), Estimate()) for name in names}
        figures = {"npv": float(np.sort(self.npv).sum()), **with_errors(sums)}
        return {name: figure if np.isfinite(figure) else None for name, figure in figures.items()}


def with_errors(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    return {
        column: figure
        for name, estimate in estimates.items()
        for column, figure in ((name, estimate.value), (f"{name}_se", estimate.error))
    }
