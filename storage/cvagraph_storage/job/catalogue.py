"""The tables that a job may have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cvagraph_core.capital.classification import Classification
from cvagraph_core.capital.settings import CvaHedge
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.holidays import Holiday
from cvagraph_core.market.quotes import Fixing, Quote
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.models.correlation import Correlation
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.records import Record
from cvagraph_core.risk.shifts import Stress
from cvagraph_core.trades.legs.rows import LEGS
from cvagraph_core.trades.trade import PRODUCTS
from cvagraph_storage.job.left_out import LeftOut
from cvagraph_storage.tables import Reading, Source, Table, read_correlations, read_table


@dataclass(frozen=True)
class TableKind:
    holds: str
    """What a row is, for the input reference."""
    record: type[Record] | Mapping[str, type[Record]]
    variant: str | None = None
    """The column that picks each row's record, if there are several."""
    required: bool = False

    @property
    def classes(self) -> Mapping[str, type[Record]]:
        return self.record if isinstance(self.record, Mapping) else {"": self.record}

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for kind in self.classes.values() for name in kind.model_fields))

    def read(self, source: Source, reading: Reading) -> Table[Any]:
        if self.record is Correlation:
            return read_correlations(source, Correlation, reading)
        return read_table(source, self.record, reading, self.variant)


TABLES = {
    "trades": TableKind("a trade", PRODUCTS, variant="type", required=True),
    "legs": TableKind("a leg of a trade whose type is `legs`", LEGS, variant="type"),
    "netting_sets": TableKind("a netting set, with its collateral terms", NettingSet, required=True),
    "counterparties": TableKind("a name that may default", Counterparty, required=True),
    "curves": TableKind("a pillar of a curve of rates, credit or prices", Quote, required=True),
    "factors": TableKind("a source of market risk, with its model", FACTORS, variant="model"),
    "correlations": TableKind("a pair of factors", Correlation),
    "vol_surfaces": TableKind(
        "an implied vol, on which European options, caps and swaptions are valued", VolQuote
    ),
    "fixings": TableKind("a published value of an index", Fixing),
    "holidays": TableKind("a holiday that a calendar lacks", Holiday),
    "pools": TableKind("a name in the pool of an index or tranche", PoolMember),
    "shocks": TableKind("a common cause of default", Shock),
    "classifications": TableKind("a name's sector, rating or bucket, for `cvagraph capital`", Classification),
    "cva_hedges": TableKind("a trade that hedges CVA, for `cvagraph capital`", CvaHedge),
    "stress": TableKind("a shift in a scenario for `cvagraph risk`", Stress),
    "left_out": TableKind("a trade that the job lacks, so that every run exits with status 3", LeftOut),
}
