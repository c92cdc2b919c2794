"""The keys of job.toml."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from cvagraph_core.capital.settings import CapitalSettings
from cvagraph_core.estimators.budget import ESTIMATORS, EstimatorName, Stepping
from cvagraph_core.estimators.control import FEWEST_PATHS_TO_FIT
from cvagraph_core.estimators.estimator import Precision
from cvagraph_core.exposure.grid import EqualSteps, parse_steps
from cvagraph_core.market.conventions import Conventions
from cvagraph_core.market.index import Index
from cvagraph_core.market.inflation_index import BUILT_IN_INFLATION_INDICES, InflationIndex
from cvagraph_core.market.spread_curve import maturity
from cvagraph_core.records import ColumnError, Currency, Fraction, NonNegative, Plausible, Rate, Record
from cvagraph_core.risk.shifts import MarketRisk
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.xva.rule import CvaRule
from cvagraph_storage.tables import Layout, ReadOptions
from cvagraph_storage.tables.keywords import Keywords

Level = Annotated[float, Plausible(1.0), Field(gt=0, lt=1)]
Sensitivity = Literal[MarketRisk, "default"]

MOST_VALUATIONS = 1 << 27
Valuations = Annotated[int, Field(ge=16, le=MOST_VALUATIONS)]
_MOST_LEVELS = 8
_USUAL_MOST_PATHS = 1 << 17


def _not_empty(levels: tuple[float, ...]) -> tuple[float, ...]:
    if not levels:
        raise ValueError("needs at least one level, such as [0.95]")
    return levels


class Simulation(Record):
    """The `[simulation]` section."""

    paths: Annotated[int, Field(ge=1)] = 8192
    """The number of Monte Carlo paths."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The same job and seed give the same numbers."""
    grid: str | tuple[date, ...] | EqualSteps | None = None
    """The exposure dates: steps from `as_of` such as `"12x1M, 36x3M"`, a list of dates, or
    `{ steps = 100, horizon = "1Y" }`. By default, fine at first and then coarser, up to the last payment
    plus the longest margin period of risk. With a grid, figures are those of its dates unless `exact`."""
    exact: bool | None = None
    """Adjustments in continuous time, and PFE, EPE and limits on every day, whatever the grid. By default,
    true unless a `grid` is given."""
    sampler: str = "sobol"
    """`sobol`, `pseudo`, `antithetic`, `stratified` or `latin-hypercube`."""
    measure: Literal["risk-neutral", "real-world"] = "risk-neutral"
    """Under `real-world`, EE, ENE and PFE use the factors' `drift`. CVA stays risk-neutral."""
    valuation: Literal["fast", "plain"] = "fast"
    """`plain` values trade by trade with exact fixings: a slow cross-check of the fast path."""
    block_paths: Annotated[int, Field(ge=1)] | None = None
    """Paths per task. It changes speed and memory, not results. By default the plan chooses."""
    repair_correlations: bool = False
    """Replace an inconsistent correlation matrix by the nearest valid one, and record the change."""
    estimator: EstimatorName = "grid"
    """How CVA_I is estimated: on the job's `grid`; on the equal steps most `efficient` for the budget;
    `unbiased`, at sampled default times; or `multilevel`, on ever finer grids. Profiles use the grid."""
    stepping: Stepping = "path-dependent"
    """`direct-jump` draws each date of the estimator afresh from today."""
    budget: Valuations | None = None
    """The estimator's valuations of each netting set. By default paths × dates, or a sixteenth of that for
    `unbiased` and `direct-jump`, which value trade by trade."""
    budgets: dict[str, Valuations | tuple[Annotated[int, Field(ge=1, le=MOST_VALUATIONS)], ...]] = Field(
        default_factory=dict
    )
    """The budgets of single netting sets, by name. For `multilevel`, a list gives the paths on each level.
    `reduce` and `extend` write here what the first run reached."""
    control_variate: bool = False
    """Take out of CVA the noise that a fit to the simulated factors explains."""
    precision: Level | None = None
    """Add paths until each CVA's standard error is under this fraction of it, such as 0.005."""
    precision_floor: NonNegative = 0.0
    """With `precision`: a standard error under this amount is always small enough."""
    max_paths: Annotated[int, Field(ge=1)] | None = None
    """With `precision`: where to give up. By default 131,072, or `paths` if that is more."""
    grid_bias: Literal["auto", "probe", "extrapolate", "off"] = "auto"
    """Whether figures that are not `exact` are compared with exact ones, on some of the paths. `probe` always
    does so, and `auto` unless the book is large. `extrapolate` is an older name for `auto`."""

    @property
    def is_exact(self) -> bool:
        return self.grid is None if self.exact is None else self.exact

    @property
    def is_from_cube(self) -> bool:
        """Whether CVA is read off the cube, with no valuations of its own."""
        has_budget = self.budget is not None or bool(self.budgets)
        return (self.estimator, self.stepping) == ("grid", "path-dependent") and not has_budget

    @property
    def estimator_keys(self) -> tuple[str, str, int | None]:
        """Those under which `budgets` mean the same."""
        return self.estimator, self.stepping, self.budget

    @property
    def is_on_one_grid(self) -> bool:
        """Whether the estimator follows whole paths through a single grid."""
        return self.estimator in ("grid", "efficient") and self.stepping == "path-dependent"

    @property
    def target(self) -> Precision | None:
        return None if self.precision is None else Precision(self.precision, self.precision_floor)

    @property
    def most_paths(self) -> int:
        return max(self.max_paths or _USUAL_MOST_PATHS, self.paths)

    @model_validator(mode="after")
    def _choices_fit_together(self) -> Self:
        if (self.estimator, self.stepping) not in ESTIMATORS:
            raise ColumnError(
                "stepping", "multilevel compares two grids on the same path. Use path-dependent"
            )
        for levels in (budget for budget in self.budgets.values() if isinstance(budget, tuple)):
            if self.estimator != "multilevel" or not 3 <= len(levels) <= _MOST_LEVELS:
                message = f"a list is the paths on 3 to {_MOST_LEVELS} levels of multilevel. Give one number"
                raise ColumnError("budgets", message)
        if self.control_variate and not self.is_on_one_grid:
            raise ColumnError("control_variate", "needs the grid or efficient estimator, path-dependent")
        if self.control_variate and self.paths < FEWEST_PATHS_TO_FIT:
            raise ColumnError(
                "control_variate", f"is fitted to the paths. Use at least {FEWEST_PATHS_TO_FIT}"
            )
        return self

    @field_validator("sampler")
    @classmethod
    def _sampler_exists(cls, name: str) -> str:
        return Keywords(SAMPLERS).read(name)

    @field_validator("grid")
    @classmethod
    def _steps_can_be_read(cls, grid: object) -> object:
        if isinstance(grid, str):
            parse_steps(grid)
        return grid


class Metrics(Record):
    """The `[metrics]` section."""

    pfe: Annotated[tuple[Level, ...], AfterValidator(_not_empty)] = (0.95, 0.975)
    """The PFE levels. `peak_pfe` is taken at the first."""
    cva_rule: CvaRule = "trapezoid"
    """Which end of an interval gives the exposure for a default inside it. Exact figures need no rule."""
    flows_on_date: Literal["exclude", "include"] = "exclude"
    """Whether a payment or exercise proceeds on a date count in that date's value."""
    flows_in_margin_period: Literal["paid", "returned"] = "paid"
    """`paid`: trade flows change hands while collateral stands still, which makes exposure spike.
    `returned`: collateral follows each flow at once, so only market moves are exposed."""
    own_name: str | None = None
    """Our own row of the counterparties table. It turns DVA on."""
    funding_spread: Rate | dict[str, Rate] = 0.0
    """What borrowing costs us above the discount rate. It turns FVA (`funding_cost`) on. One number, or
    zero spreads by tenor or date: `{ 1Y = "40bp", 10Y = "75bp" }`."""
    lending_spread: Rate | dict[str, Rate] | None = None
    """What surplus cash earns us above the discount rate, in the same forms. By default, `funding_spread`."""
    initial_margin_spread: Rate = 0.0
    """What posted initial margin earns above the discount rate. MVA is at `funding_spread` less this."""
    counted_benefit: Literal["dva", "funding"] | None = None
    """DVA and the funding benefit overlap, so `total_xva` counts one. By default it is the funding benefit
    if the job has a lending spread, and else DVA."""

    @property
    def lending(self) -> float | dict[str, float]:
        return self.funding_spread if self.lending_spread is None else self.lending_spread

    @property
    def counts_dva(self) -> bool:
        spreads = self.lending.values() if isinstance(self.lending, dict) else [self.lending]
        return self.counted_benefit == "dva" if self.counted_benefit else not any(spreads)


class RiskSettings(Record):
    """The `[risk]` section. `cvagraph risk` turns on whatever is not set here."""

    sensitivities: tuple[Sensitivity, ...] = ()
    """The risks to write to sensitivities.csv."""
    stress: bool = False
    """Whether to run the scenarios of the stress table."""


class Reconciliation(Record):
    """The `[reconciliation]` section: by how much a value may differ from the trade's `booked_value`.

    The tolerance is the largest of the three.
    """

    amount: NonNegative = 1.0
    """In the job's currency."""
    of_value: Fraction = 0.01
    """A share of the booked value."""
    of_notional: Fraction = 0.0001
    """A share of the notional, as an amount in the job's currency."""


class Settings(Record):
    """The top of job.toml."""

    as_of: date
    """The valuation date."""
    currency: Currency
    """The currency of all results."""
    skip_bad_trades: bool = False
    """Leave out trades that cannot be read or valued, flag their netting sets, and exit with status 3."""
    simulation: Simulation = Simulation()
    metrics: Metrics = Metrics()
    market: Conventions = Conventions()
    risk: RiskSettings = RiskSettings()
    capital: CapitalSettings = CapitalSettings()
    reconciliation: Reconciliation = Reconciliation()
    indices: dict[str, Index] = Field(default_factory=dict)
    """Rate indices beyond the built-in ones."""
    inflation_indices: dict[str, InflationIndex] = Field(default_factory=dict)
    """Inflation indices beyond the built-in ones. A built-in one keeps the keys that are not given."""
    inputs: dict[str, str] = Field(default_factory=dict)
    """Where a table is, if not beside job.toml under its own name."""
    columns: dict[str, str] = Field(default_factory=dict)
    """A trading system's headers, each with the column that it stands for. `""` declares a label."""
    tables: dict[str, Layout] = Field(default_factory=dict)
    """How a table is laid out, by its name. Columns go by our names."""
    reading: ReadOptions = ReadOptions()

    @model_validator(mode="after")
    def _spreads_make_curves(self) -> Self:
        for key in ("funding_spread", "lending_spread"):
            if isinstance(spreads := getattr(self.metrics, key), dict):
                try:
                    days = {maturity(text, self.as_of) for text in spreads}
                except ValueError as error:
                    raise ColumnError(f"metrics.{key}", str(error)) from None
                if not days or len(days) < len(spreads) or min(days) <= self.as_of:
                    message = "needs at least one maturity, each given once and after as_of"
                    raise ColumnError(f"metrics.{key}", f'{message}, such as {{ 5Y = "60bp" }}')
        return self

    @field_validator("inflation_indices", mode="before")
    @classmethod
    def _built_in_keys_hold(cls, sections: object) -> object:
        if not isinstance(sections, dict):
            return sections
        usual = {name: vars(index) for name, index in BUILT_IN_INFLATION_INDICES.items()}
        return {
            name: usual.get(name, {}) | keys if isinstance(keys, dict) else keys
            for name, keys in sections.items()
        }
