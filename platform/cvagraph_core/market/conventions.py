"""What a job's market data and dates mean, where desks differ."""

from typing import Literal

from pydantic import Field

from cvagraph_core.market.index import Lag
from cvagraph_core.market.pairs import Pair
from cvagraph_core.records import Currency, Record

Assumption = Literal["fixed-rates", "single-curve", "no-margin-period", "fixed-spreads", "fixed-inflation"]


class Conventions(Record):
    """The `[market]` section."""

    fx_spot: Literal["today", "spot-date"] | None = None
    """The day on which an fx factor's `spot` settles, and from which the tenors of FX forwards count. If it
    is not set, `today`, with a warning where it matters."""
    spot_lags: dict[Pair, Lag] = Field(default_factory=dict)
    """Business days to the spot date, by pair, where they are not the usual ones."""
    cds: Literal["simple", "standard"] | None = None
    """`standard`: CDS quotes and trades have the maturities, premium dates and accrual of standard
    contracts. If it is not set, `simple`, with a warning where it matters."""
    stubs: Literal["interpolated", "index"] = "interpolated"
    """The rate of an odd period on a term index: between those of the neighbouring tenors, or the index's."""
    forward_dates: Literal["rolled", "as-written"] = "rolled"
    """Whether a forward that matures on a weekend or a holiday settles on a business day."""
    own_curves: bool = True
    """Whether the curve of a foreign currency's overnight index is kept apart from its discounting."""
    overnight_indices: dict[Currency, str] = Field(default_factory=dict)
    """By currency: the overnight index that is its own rate, and whose conventions the quotes on its curve
    follow. Default: the first built-in one."""
    optional_breaks: Literal["ignored", "exercised"] = "ignored"
    """Whether a trade with an optional break is taken to end on its next break date."""
    moving_spreads: bool = True
    """Whether a `cir` factor moves the spreads of the credit names that it is named after, or lists."""
    assume: tuple[Assumption, ...] = ()
    """Risks that the job leaves out on purpose, so that they draw no warning."""
