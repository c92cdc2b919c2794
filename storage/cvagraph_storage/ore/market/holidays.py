"""ORE's calendar adjustments."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.dates import as_days
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import Element, read_xml


class Adjustments:
    def __init__(self, paths: Iterable[Path]) -> None:
        self.used: set[str] = set()
        """The calendars that the job needs."""
        self.holidays: dict[str, frozenset[date]] = {}
        self._openings: dict[str, list[tuple[date, Element]]] = defaultdict(list)
        self._bases: dict[str, Element] = {}
        for path in paths:
            for element in read_xml(path, "CalendarAdjustments").all("Calendar"):
                self._add(element)

    def _add(self, element: Element) -> None:
        try:
            name = vocabulary.calendar(element.attribute("name", str) or "")
        except ValueError:  # whatever names such a calendar is refused where it does so
            return
        if base := element.find("BaseCalendar"):
            self._bases[name] = base
        added = filter(
            vocabulary.has_calendars, element.values("AdditionalHolidays/Date", vocabulary.any_date)
        )
        self.holidays[name] = self.holidays.get(name, frozenset()).union(added)
        opened = element.all("AdditionalBusinessDays/Date")
        self._openings[name] += [(each.value(vocabulary.date), each) for each in opened]

    def rows(self) -> list[dict[str, object]]:
        """Of the holidays table."""
        return [
            {"calendar": name, "date": day}
            for name in sorted(self.used & self.holidays.keys())
            for day in sorted(self.holidays[name])
            if _is_open(name, day)
        ]

    def remarks(self) -> Iterator[Problem]:
        for name in sorted(self.used & self._bases.keys()):
            yield self._bases[name].problem(f"It plays no part: {name} keeps its own holidays.")
        for name in sorted(self.used & self._openings.keys()):
            if closed := [(day, each) for day, each in self._openings[name] if not _is_open(name, day)]:
                yield closed[0][1].problem(
                    f"A holiday cannot be made a business day, so {name} stays closed on {closed[0][0]}"
                    + (f" and {len(closed) - 1:,} more days." if closed[1:] else ".")
                )


def _is_open(name: str, day: date) -> bool:
    return bool(Calendar(name).is_open(as_days([day]))[0])
