"""The keys of job.toml."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, field_validator

from cvagraph_core.estimators.rule import CvaRule
from cvagraph_core.exposure.grid import EqualSteps, parse_steps
from cvagraph_core.market.index import Index
from cvagraph_core.records import Currency, Plausible, Rate, Record
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_storage.tables import ReadOptions
from cvagraph_storage.tables.keywords import Keywords

Level = Annotated[float, Plausible(1.0), Field(gt=0, lt=1)]


class Simulation(Record):
    """The `[simulation]` section."""

    paths: Annotated[int, Field(ge=1)] = 8192
    """The number of Monte Carlo paths."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The same job and seed give the same numbers."""
    grid: str | tuple[date, ...] | EqualSteps | None = None
    """The exposure dates: steps from `as_of` such as `"12x1M, 36x3M"`, a list of dates, or
    `{ steps = 100, horizon = "1Y" }`. By default, fine at first and coarser up to the last maturity."""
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

    pfe: Annotated[tuple[Level, ...], Field(min_length=1)] = (0.95, 0.975)
    """The PFE levels. `peak_pfe` is taken at the first."""
    cva_rule: CvaRule = "trapezoid"
    """Which end of an interval gives the exposure for a default inside it."""
    flows_on_date: Literal["exclude", "include"] = "exclude"
    """Whether a payment or exercise proceeds on a date count in that date's value."""
    flows_in_margin_period: Literal["paid", "returned"] = "paid"
    """`paid`: trade flows change hands while collateral stands still, which makes exposure spike.
    `returned`: collateral follows each flow at once, so only market moves are exposed."""
    own_name: str | None = None
    """Our own row of the counterparties table. It turns DVA on."""
    funding_spread: Rate = 0.0
    """What borrowing costs us above the discount rate. It turns the funding cost on."""
    lending_spread: Rate | None = None
    """What surplus cash earns us above the discount rate. By default, `funding_spread`."""


class RiskSettings(Record):
    """The `[risk]` section. `cvagraph risk` turns on whatever is not set here."""

    sensitivities: tuple[
        Literal["credit", "rate", "spot", "vol", "correlation", "recovery", "default"], ...
    ] = ()
    """The risks to write to sensitivities.csv."""
    stress: bool = False
    """Whether to run the scenarios of the stress table."""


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
    risk: RiskSettings = RiskSettings()
    indices: dict[str, Index] = Field(default_factory=dict)
    """Rate indices beyond the built-in ones."""
    inputs: dict[str, str] = Field(default_factory=dict)
    """Where a table is, if not beside job.toml under its own name."""
    columns: dict[str, str] = Field(default_factory=dict)
    """A trading system's headers, each with the column that it stands for."""
    reading: ReadOptions = ReadOptions()
