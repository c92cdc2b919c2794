"""Conventions, curve configurations and today's market, by name. Nothing is read until it is asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.index import Index
from cvagraph_core.market.market import Market
from cvagraph_core.problems import InputError
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Quotes
from cvagraph_storage.ore.market.history import Fixings
from cvagraph_storage.ore.market.holidays import Adjustments
from cvagraph_storage.ore.market.indices import read_index
from cvagraph_storage.ore.parameters import Setup
from cvagraph_storage.ore.xml import Element, read_xml

_KEYS = ("currency", "name", "pair", "key")


class Sources:
    def __init__(self, setup: Setup, quotes: Quotes, fixings: Fixings, adjustments: Adjustments) -> None:
        self.as_of, self.quotes, self.fixings, self.adjustments = setup.as_of, quotes, fixings, adjustments
        self.configuration, self.pricing = setup.configuration("simulation"), setup.configuration("pricing")
        self._conventions: dict[str, Element] = {}
        self._curves: dict[tuple[str, str], Element] = {}
        self._assigned: dict[tuple[str, str], dict[str, Element]] = {}
        for each in _children(setup.files(setup.general, "conventionsFile"), "Conventions"):
            self._conventions.setdefault(each.get("Id", str, ""), each)
        for section in _children(setup.files(setup.general, "curveConfigFile"), "CurveConfiguration"):
            self._curves |= {(section.tag, each.get("CurveId", str, "")): each for each in section.all()}
        self._configurations: dict[str, Element] = {}
        self._asked_by = setup.general.require("marketConfigFile")
        for section in _children(setup.files(setup.general, "marketConfigFile"), "TodaysMarket"):
            self._assign(section)
        self.remarks = [
            setup.markets.require(use).problem(
                "Today's market has no such configuration. As in ORE, the default one stands in."
            )
            for use in ("simulation", "pricing")
            if setup.configuration(use) not in (*self._configurations, "default")
        ]
        self._indices: dict[str, Index] = {}
        bare = Market(self.as_of, "", {}, self._indices, holidays=adjustments.holidays)
        self.market = replace(bare, fixings=fixings.of_today)
        """Has no curves: only calendars, today's fixings, and the indices that have been asked for."""

    def _assign(self, section: Element) -> None:
        name = section.attribute("id", str) or "default"
        if section.tag == "Configuration":
            self._configurations[name] = section
            return
        entries = self._assigned.setdefault((section.tag, name), {})
        for entry in section.all():
            key = next((entry.attributes[each] for each in _KEYS if each in entry.attributes), "").strip()
            entries[_our_key(section.tag, key)] = entry

    def entries(self, section: str, configuration: str | None = None) -> dict[str, Element]:
        """A section of today's market, by our names. The default configuration fills its gaps."""

        def of(name: str) -> dict[str, Element]:
            chosen = self._configurations.get(name) or self._configurations.get("default")
            return self._assigned.get(
                (section, chosen.get(f"{section}Id", str, "default") if chosen else "default"), {}
            )

        return of("default") | of(configuration or self.configuration)

    def entry(self, section: str, key: str) -> Element:
        if (found := self.entries(section).get(key)) is None:
            raise self._asked_by.error(
                f'{section} has no {key} in the configuration "{self.configuration}". Add it.'
            )
        return found

    def curve(self, section: str, reference: Element) -> Element:
        """The configuration that an element names, by its CurveId or as in Yield/EUR/EUR6M."""
        name = curve_id(reference)
        if (found := self._curves.get((section, name))) is None:
            raise reference.error(
                f"The curve configuration has no {vocabulary.quoted(name)} in {section}. Add it."
            )
        found.waive("CurveDescription")
        return found

    def convention(self, reference: Element, kind: str) -> Element:
        return self.named_convention(reference.text, kind, reference)

    def named_convention(self, name: str, kind: str, asked_by: Element) -> Element:
        found = self._conventions.get(name)
        if found is None or found.tag != kind:
            raise asked_by.error(f"There is no {kind} convention {vocabulary.quoted(name)}. Add it.")
        return found

    def conventions(self, *kinds: str) -> dict[str, Element]:
        return {name: each for name, each in sorted(self._conventions.items()) if each.tag in kinds}

    def calendar(self, name: str) -> Calendar:
        self.adjustments.used.update(name.split("+"))
        return self.market.calendar(name)

    def calendar_in(self, element: Element, path: str, default: str = "none") -> Calendar:
        return self.calendar(element.get(path, vocabulary.calendar, default))

    def index(self, text: str, asked_by: Element) -> tuple[str, Index]:
        """Our name for one of ORE's, and its definition."""
        try:
            name = vocabulary.index(text)
            if name not in self._indices:
                self._indices[name] = read_index(text, self._conventions)
        except ValueError as error:
            raise asked_by.error(f"{error}.") from None
        self.calendar(self._indices[name].calendar)
        return name, self._indices[name]

    def index_in(self, element: Element, *paths: str) -> tuple[str, Index]:
        """At the first of the paths that is there."""
        found = next((each for path in paths if (each := element.find(path))), None) or element.require(
            paths[0]
        )
        return self.index(found.text, found)


def curve_id(reference: Element) -> str:
    kind, _, rest = reference.text.partition("/")
    if kind == "FXVolatility":
        return rest.split("/", 2)[-1]
    kinds = ("Yield", "Default", "Equity", "Commodity", "Inflation")
    return (
        rest.split("/", 1)[-1] if rest and (kind in kinds or kind.endswith("Volatility")) else reference.text
    )


def refuse_unread(*elements: Element) -> None:
    if problems := [problem for element in elements for problem in element.unread()]:
        raise InputError(problems)


def _children(paths: Iterable[Path], root: str) -> Iterator[Element]:
    for path in paths:
        yield from read_xml(path, root).all()


def _our_key(section: str, key: str) -> str:
    if section != "IndexForwardingCurves":
        return vocabulary.name(key)
    try:
        return vocabulary.index(key)
    except ValueError:  # no trade can name it either
        return key
