"""ore.xml: the files of a run, its market configurations, and what its analytics ask for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Self, TypeVar

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import Element, read_xml

T = TypeVar("T")

_MOST_FILES = 1_000
_SERVED = ("npv", "cashflow", "curves", "calibration", "simulation", "xva", "pfe")
"""The first four only report on what the job holds."""

_UNSUPPORTED = {
    "dynamicCredit": "XVA on simulated credit spreads",
    "flipViewXVA": "XVA as the counterparty sees it",
    "creditMigration": "Credit migration",
    "firstMporCollateralAdjustment": "A first margin period of risk with its own collateral rule",
    "includeTodaysCashFlows": "Counting the payments of the as-of date",
}
"""Switches that would change the figures which a run gives."""
_NOT_REPORTED = {
    "colva": "COLVA is not computed",
    "collateralFloor": "The value of a floor on collateral interest is not computed",
    "kva": "KVA is not computed",
    "cvaSensi": "Credit sensitivities come from `cvagraph risk`",
}
"""Switches that add a column to ORE's report, and change no other."""
_IDLE_STARTS = (
    "log", "output", "csv", "progress", "structured", "report", "store", "amc", "xvaCg", "dim", "kva",
    "flipView", "cvaSensi", "cvaSpread", "creditMigration", "exposureProfiles", "additionalResults", "write",
    "continueOn", "scenariodump", "aggregationScenarioData", "marginalAllocation", "ignoreFixing",
)  # fmt: skip
_IDLE_ENDS = ("OutputFile", "FileName", "ubeFile")
_IDLE = {
    "active", "observationModel", "pricingEnginesFile", "currencyConfiguration", "referenceDataFile",
    "scriptLibrary", "lazyMarketBuilding", "buildFailedTrades", "nThreads", "dryRun", "entireMarket",
    "allFixings", "eomInflationFixings", "useMarketDataFixings", "enrichIndexFixings", "counterpartyFile",
    "useXvaRunner", "cva", "scenarioFile", "allocationMethod", "fullInitialCollateralisation",
    "salvageCorrelationMatrix",
    "useDoublePrecisionCubes", "allowModelBuilderFallbacks", "baseCurrency", "mporDays", "mporCalendar",
}  # fmt: skip
"""Logs, reports, storage and numerical means: none changes what is to be computed."""


@dataclass
class Parameters:
    """The `Parameter` elements of one section, by name."""

    section: Element
    by_name: dict[str, Element]
    asked: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, section: Element) -> Self:
        named = {each.attribute("name", str) or "": each for each in section.all("Parameter")}
        for name, each in named.items():
            each.tag = name or each.tag  # so that a problem is placed by the parameter's name
        return cls(section, {name: each for name, each in named.items() if each.text})

    def find(self, name: str) -> Element | None:
        self.asked.add(name)
        return self.by_name.get(name)

    def require(self, name: str) -> Element:
        if (found := self.find(name)) is None:
            raise self.section.error(f"The parameter {name} is missing. Add it.")
        return found

    def get(self, name: str, parse: Callable[[str], T], default: T) -> T:
        found = self.find(name)
        return default if found is None else found.value(parse)

    def is_on(self, name: str) -> bool:
        return self.get(name, vocabulary.boolean, False)

    def unknown(self) -> Iterator[Problem]:
        for name, element in self.by_name.items():
            is_idle = name in _IDLE or name.startswith(_IDLE_STARTS) or name.endswith(_IDLE_ENDS)
            if name not in self.asked and not is_idle:
                yield element.problem("This parameter is not known here, and has no effect.")


@dataclass(frozen=True)
class Setup:
    as_of: date
    folder: Path
    """Where the files' names start from."""
    general: Parameters
    markets: Parameters
    simulation: Parameters
    xva: Parameters
    """Empty if no XVA is asked for."""
    analytics: list[tuple[str, Parameters]]
    """Those that are active."""

    def files(self, section: Parameters, name: str, required: bool = True) -> list[Path]:
        element = section.require(name) if required else section.find(name)
        names = [each.strip() for each in element.text.split(",") if each.strip()] if element else []
        if element and not 0 < len(names) <= _MOST_FILES:
            raise element.error(f"Name from 1 to {_MOST_FILES:,} files.")
        return list(dict.fromkeys(_located(self.folder, each, element) for each in names if element))

    def configuration(self, use: str) -> str:
        return self.markets.get(use, str, "default")

    def unsupported(self) -> Iterator[Problem]:
        """Analytics and switches that a job cannot stand for."""
        for kind, each in self.analytics:
            if kind not in _SERVED:
                yield each.section.problem(f"The analytic {vocabulary.quoted(kind)} is not supported.")
        for section in (self.general, self.simulation, self.xva):
            for name, what in _UNSUPPORTED.items():
                if section.is_on(name):
                    yield section.require(name).problem(f"{what} is not supported.")

    def remarks(self) -> Iterator[Problem]:
        """To be asked last, when every parameter that has a meaning has been read."""
        for name, remark in _NOT_REPORTED.items():
            if self.xva.is_on(name):
                yield self.xva.require(name).problem(f"{remark}. No other figure depends on it.")
        for section in (self.general, self.simulation, self.xva):
            yield from section.unknown()


def read_setup(path: Path) -> Setup:
    root = read_xml(path, "ORE")
    general = Parameters.of(root.require("Setup"))
    listed = [
        (each.attribute("type", str) or "", Parameters.of(each)) for each in root.all("Analytics/Analytic")
    ]
    active = [(kind, each) for kind, each in listed if each.is_on("active")]
    nothing = Parameters(root, {})
    markets = Parameters.of(section) if (section := root.find("Markets")) else nothing
    root.waive("Logging")
    if problems := root.unread():
        raise InputError(problems)
    # XVA on a stored cube leaves the simulation inactive, and that still says how the cube was made.
    simulation = dict(listed + active).get("simulation")
    if simulation is None:
        raise root.error("There is no simulation analytic, so no model and no grid. Add one.")
    return Setup(
        general.require("asofDate").value(vocabulary.date),
        _input_folder(path, general),
        general,
        markets,
        simulation,
        dict(active).get("xva") or dict(active).get("pfe") or nothing,
        active,
    )


def _input_folder(path: Path, general: Parameters) -> Path:
    """ORE takes `inputPath` from the folder that it is started in: that of ore.xml, or one above it."""
    home, given = path.absolute().parent, general.get("inputPath", str, ".").replace("\\", "/")
    portfolio = general.require("portfolioFile").text.split(",")[0].strip().replace("\\", "/")
    folders = [start / given for start in (home, *home.parents[:3], Path.cwd())]
    return next((folder for folder in folders if _is_file(folder / portfolio)), folders[0])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _located(folder: Path, name: str, element: Element) -> Path:
    path = folder / name.replace("\\", "/")
    if not _is_file(path):
        raise element.error(f"{str(path)[:300]} is missing, or is not a plain file. Check it and inputPath.")
    return path.resolve()
