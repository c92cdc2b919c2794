"""From ore.xml to the files of a job, with every reason why some of it cannot be imported."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.job.job_file import JOB_FILE
from cvagraph_storage.ore.initial_margin import on_close_out_dates, read_margin_run
from cvagraph_storage.ore.job_market import JobMarket, MarketTables
from cvagraph_storage.ore.job_surfaces import JobSurfaces
from cvagraph_storage.ore.margin_periods import with_margin_periods
from cvagraph_storage.ore.market.data import Quotes
from cvagraph_storage.ore.market.history import Fixings, read_dividends
from cvagraph_storage.ore.market.holidays import Adjustments
from cvagraph_storage.ore.market.restating import SOURCE
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.market.spots import fixing_terms
from cvagraph_storage.ore.models import Models
from cvagraph_storage.ore.netting import read_netting_sets
from cvagraph_storage.ore.parameters import Parameters, read_setup
from cvagraph_storage.ore.portfolio import (
    FxFixing,
    ImportedTrade,
    Need,
    RefusedTrade,
    Row,
    Setting,
    read_portfolio,
)
from cvagraph_storage.ore.portfolio.draft import as_row
from cvagraph_storage.ore.simulation import Sampling
from cvagraph_storage.ore.xml import read_xml
from cvagraph_storage.ore.xva import read_xva


@dataclass(frozen=True)
class ImportedJob:
    files: dict[str, bytes]
    """With the vols that ORE's calibration would start from."""
    vol_quotes: bytes | None
    hagan_ends: Mapping[str, date]
    horizon: date
    remarks: list[Problem]
    surface_owners: Sequence[str]
    """For each row of vol_surfaces: the configuration that it is from."""


class OreRun:
    """Raises InputError, with all that it has found, if leaving out trades and analytics would not help."""

    def __init__(self, path: Path) -> None:
        self._setup = read_setup(path)
        self.unsupported = list(self._setup.unsupported())
        """Analytics, which can be skipped."""
        self.trades: list[ImportedTrade] = []
        self.refused: list[RefusedTrade] = []
        self.refused_surfaces: dict[str, str] = {}
        """By configuration: why the job cannot have it."""
        self._fatal: list[Problem] = []
        self._read_files()
        self._read_terms()
        self._stop_if_fatal()

    @property
    def problems(self) -> list[Problem]:
        """Each once."""
        reasons = (problem for trade in self.refused for problem in trade.problems)
        return list(dict.fromkeys([*self._fatal, *self.unsupported, *reasons]))

    def refuse(self, reasons: Mapping[str, Sequence[Problem]]) -> None:
        """By trade id."""
        self.refused += [
            RefusedTrade(each.trade_id, each.netting_set, each.counterparty, tuple(reasons[each.trade_id]))
            for each in self.trades
            if each.trade_id in reasons
        ]
        self.trades = [each for each in self.trades if each.trade_id not in reasons]

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._fatal += error.problems

    def _stop_if_fatal(self) -> None:
        if self._fatal:
            raise InputError(self.problems)

    def _one_file(self, section: Parameters, name: str, required: bool = False) -> Path | None:
        paths = self._setup.files(section, name, required)
        if paths[1:]:
            raise section.require(name).error("Name one file.")
        return next(iter(paths), None)

    def _read_files(self) -> None:
        """Each is read whatever is wrong with the others."""
        setup, general, as_of = self._setup, self._setup.general, self._setup.as_of
        adjustments, fixings, quotes = Adjustments([]), Fixings([], as_of, False), Quotes([], as_of)
        sources = dividends = None
        with self._noting():
            dividends = read_dividends(setup.files(general, "dividendDataFile", False))
        with self._noting():
            adjustments = Adjustments(setup.files(general, "calendarAdjustment", False))
        with self._noting():
            quotes = Quotes(setup.files(general, "marketDataFile"), as_of)
        with self._noting():
            fixings = Fixings(
                setup.files(general, "fixingDataFile", False), as_of, general.is_on("implyTodaysFixings")
            )
        with self._noting():
            sources = Sources(setup, quotes, fixings, adjustments)
        with self._noting():
            root = read_xml(
                self._one_file(setup.simulation, "simulationConfigFile", True) or Path(), "Simulation"
            )
            self._sampling = Sampling.of(root, as_of, adjustments)
            models = Models(root, as_of, self._sampling.dates[-1])
        with self._noting():
            fx = {pair: FxFixing(*terms) for pair, terms in fixing_terms(sources).items()} if sources else {}
            indices = sources.conventions("IborIndex", "OvernightIndex") if sources else {}
            swaps = sources.conventions("InflationSwap") if sources else {}
            setting = Setting(as_of, fx, adjustments.holidays, dividends, indices, swaps)
            self._portfolio = read_portfolio(setup.files(general, "portfolioFile"), setting)
            self.trades, self.refused = self._portfolio.trades, self._portfolio.refused
        self._stop_if_fatal()
        assert sources
        self._market = JobMarket(sources, models)

    def _read_terms(self) -> None:
        setup, market, parties = self._setup, self._market, self._portfolio.counterparties
        self._fatal += market.problems(Need("currency", market.currency))
        lacking = {
            need: market.problems(need) for need in sorted(set().union(*{each.needs for each in self.trades}))
        }
        reasons = {
            needs: [p for need in sorted(needs) for p in lacking[need]]
            for needs in {t.needs for t in self.trades}
        }
        self.refuse({each.trade_id: reasons[each.needs] for each in self.trades if reasons[each.needs]})
        self._fatal += [problem for each in self.refused if not each.netting_set for problem in each.problems]
        self._credit_names = set(parties.values())
        with self._noting():
            self._xva = read_xva(setup, self._sampling, market.curves, market.currency)
            self._credit_names |= {self._xva.own_name} if self._xva.own_name else set()
        for name in sorted(self._credit_names):
            with self._noting():
                market.credit(name)
        with self._noting():
            definitions = self._one_file(setup.xva, "csaFile")
            balances = self._one_file(setup.xva, "collateralBalancesFile")
            margin = read_margin_run(setup.xva)
            sets = read_netting_sets(definitions, balances, parties, market.currency, market.spot, margin)
            self.refuse(
                {
                    each.trade_id: sets.refused[each.netting_set]
                    for each in self.trades
                    if each.netting_set in sets.refused
                }
            )
            rows, remarks, unsupported = with_margin_periods(sets.rows, setup, self._sampling)
            self._sampling, moved = on_close_out_dates(self._sampling, rows, setup.xva)
            self._set_remarks = sets.warnings + remarks + margin.remarks + moved
            self._sets = [*map(self._with_margin_currency, rows)]
            self._sets += [{"netting_set": name, "counterparty": parties[name]} for name in sets.refused]
            self.unsupported += unsupported + margin.unsupported

    def _with_margin_currency(self, row: Row) -> Row:
        """As it is, unless the model lacks that currency."""
        code = row.get("margin_currency")
        if not (code and self._market.problems(Need("currency", code))):
            return row
        message = f"{code} is not simulated, so the collateral of {row['netting_set']} has no FX risk."
        self._set_remarks.append(self._setup.xva.require("csaFile").problem(message))
        return {column: cell for column, cell in row.items() if column != "margin_currency"}

    def job(self) -> ImportedJob:
        """Of the trades that are not refused."""
        if not self.trades:
            raise InputError(
                [
                    *self.problems,
                    self._setup.general.require("portfolioFile").problem("No trade is left to import."),
                ]
            )
        needs = set().union(*{each.needs for each in self.trades})
        needs |= {Need("currency", row["margin_currency"]) for row in self._sets if "margin_currency" in row}
        surfaces = JobSurfaces(self._market, needs, self.refused_surfaces)
        try:
            market = self._market.tables(needs | surfaces.needs, self._credit_names)
        except InputError as error:
            raise InputError([*error.problems, *self.problems]) from None
        trades, legs = [each.row for each in self.trades], [leg for each in self.trades for leg in each.legs]
        adjustments = self._market.sources.adjustments
        named = {cell for row in trades + legs for column, cell in row.items() if column.endswith("calendar")}
        adjustments.used.update(part for cell in named for part in cell.split("+"))
        tables = {name: list(map(as_row, rows)) for name, rows in market.tables.items()} | {
            "trades": trades,
            "legs": legs,
            "vol_surfaces": list(map(as_row, surfaces.rows)),
            "netting_sets": self._sets,
            "counterparties": [
                as_row({"counterparty": name, "recovery": self._market.credit(name).recovery})
                for name in sorted(self._credit_names)
            ],
            "holidays": list(map(as_row, adjustments.rows())),
            "left_out": list(self._left_out()),
        }
        files = {f"{name}.csv": _csv(rows) for name, rows in tables.items() if rows}
        conventions = market.rates.market.conventions.model_dump(mode="json", exclude_defaults=True)
        remarks = [
            *self._market.sources.remarks,
            *self._market.sources.quotes.remarks(),
            *self._portfolio.warnings,
            *self._set_remarks,
            *self._xva.remarks,
            *surfaces.remarks,
        ]
        remarks += [*market.remarks, *adjustments.remarks(), *self._setup.remarks()]
        return ImportedJob(
            {JOB_FILE: self._job_file(conventions, market)} | files,
            _csv(list(map(as_row, market.vol_quotes))) if market.vol_quotes else None,
            market.hagan_ends,
            self._sampling.dates[-1],
            list(dict.fromkeys(remarks)),
            surfaces.owners,
        )

    def _left_out(self) -> Iterator[Row]:
        booked = {each.trade_id for each in self.trades}
        for each in self.refused:
            name = (
                f"{each.trade_id} (line {each.problems[0].row})" if each.trade_id in booked else each.trade_id
            )
            reason = " ".join(" ".join(map(str, dict.fromkeys(each.problems[:3]))).split())
            yield {"trade_id": name, "netting_set": each.netting_set, "reason": reason}

    def _job_file(self, conventions: dict[str, object], market: MarketTables) -> bytes:
        import tomli_w

        sampling = self._sampling
        settings = {
            "as_of": self._setup.as_of,
            "currency": self._market.currency,
            "simulation": {
                "paths": sampling.paths,
                "seed": sampling.seed,
                "sampler": sampling.sampler,
                "grid": sampling.dates,
            },
            "metrics": {key: value for key, value in self._xva.metrics.items() if value is not None},
            "market": conventions | ({"optional_breaks": "exercised"} if self._xva.exercises_breaks else {}),
            "indices": market.rates.sections,
            "inflation_indices": market.inflation_indices,
            "columns": dict.fromkeys([SOURCE, *self._portfolio.labels], ""),
            # ORE's numbers are decimals by definition, so an unusual size is no slip of units.
            "reading": {"decimal": ".", "strict": False},
        }
        return tomli_w.dumps({key: value for key, value in settings.items() if value}).encode()


def _csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    columns = dict.fromkeys(column for row in rows for column in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
