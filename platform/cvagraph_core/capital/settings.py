"""The choices that the capital rules leave to a bank."""

from typing import Annotated, Literal

from pydantic import Field

from cvagraph_core.capital.bacva import SYSTEMATIC, Relation
from cvagraph_core.records import Currency, Fraction, Record


class CapitalSettings(Record):
    """The `[capital]` section."""

    enabled: bool = False
    """Whether a run adds the capital tables and KVA. `cvagraph capital` turns it on."""
    sa_cva: bool = True
    """Whether they include SA-CVA, whose sensitivities take many times as long as the run."""
    exposure: Literal["sa-ccr", "internal-model"] = "sa-ccr"
    """The EAD behind today's BA-CVA and default capital. KVA always projects SA-CCR."""
    bucket_offset: bool = True
    """Whether rate trades of different maturity buckets offset each other in part."""
    rate_shifts: dict[Currency, Fraction] = Field(default_factory=dict)
    """By currency, the shift λ in the delta of rate options. Default, and where that is too little: as much
    as lifts each option's forward and strike to 0.1%."""
    cost_of_capital: Fraction = 0.1
    """For KVA: a year, net of what the capital earns as funding."""
    capital_ratio: Fraction = 0.08
    """For KVA: the capital that we hold, as a share of risk-weighted assets."""
    cva_share: Annotated[float, Field(ge=0, le=1)] = SYSTEMATIC
    """For KVA: the share of a counterparty's stand-alone BA-CVA that it adds to the book's. It is 1 for a
    lone counterparty, and falls to 0.5 among many. The run warns if today's is far from it."""


class CvaHedge(Record):
    """A trade of the job that hedges CVA. BA-CVA counts those on counterparty spreads, and SA-CVA all."""

    trade_id: str
    """A row of the trades table. A tranche does not qualify."""
    spread_class: Literal["counterparty", "reference"] = "counterparty"
    """For a credit trade: whose spreads it hedges."""
    counterparty: str | None = None
    """For a single-name CDS: the one that it hedges. Default: its reference name."""
    relation: Relation | None = None
    """Of any other reference name to that counterparty: legally `related`, or of its `sector-region`."""
