"""ORE's fixings and dividends. A file may hold decades of every index, so only what is asked for is kept."""

from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path

from cvagraph_core.market.fixings import histories
from cvagraph_core.market.market import History
from cvagraph_core.market.quotes import Fixing
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum, read_data


class Fixings:
    def __init__(self, paths: Sequence[Path], as_of: date, today_is_implied: bool) -> None:
        self._paths, self._as_of, self._today_is_implied = paths, as_of, today_is_implied
        self._histories: dict[str, dict[str, History]] = {}
        self.of_today = self._as_histories(lambda datum: datum.day == as_of)
        """By our names of the rate indices."""

    def of_index(self, name: str) -> dict[str, History]:
        if name not in self._histories:
            self._histories[name] = self._as_histories(lambda datum: _rate_index(datum.name) == name)
        return self._histories[name]

    def rows(
        self, indices: Collection[str], prices: Collection[str]
    ) -> tuple[list[dict[str, object]], list[Problem]]:
        """Of the fixings table, and remarks. `prices` are ORE's names, such as FX-ECB-EUR-USD or EQ-NAME."""
        named: dict[str, tuple[str, float]] = {}
        for price in sorted(prices):
            name = vocabulary.price_index(price)
            if price.startswith("FX-"):
                turned = name[3:] + name[:3]
                name, power = (turned, -1.0) if (turned, 1.0) in named.values() else (name, 1.0)
                named.setdefault(f"{price[:-7]}{price[-3:]}-{price[-7:-4]}".upper(), (name, -power))
                named[price.upper()] = name, power
            else:
                named[price.upper()] = name, 1.0
        kept: dict[tuple[str, date], tuple[float, Datum]] = {}
        clashes: dict[str, Problem] = {}
        for datum in self._past(lambda each: each.name.upper() in named or _rate_index(each.name) in indices):
            name, power = named.get(datum.name.upper()) or (_rate_index(datum.name), 1.0)
            if datum.value <= 0 and name not in indices:
                raise datum.error("A price must be above zero.")
            value, first = kept.setdefault((name, datum.day), (datum.value**power, datum))
            if abs(value - datum.value**power) > 1e-9 * abs(value) and name not in clashes:
                message = (
                    f"{name} has another fixing on this day, in line {first.line}, and the first one holds."
                )
                clashes[name] = datum.problem(message)
        rows = [{"index": name, "date": day, "value": kept[name, day][0]} for name, day in sorted(kept)]
        return rows, list(clashes.values())

    def prints(self, index: str) -> list[dict[str, object]]:
        """Rows of the fixings table, for an inflation index. Of two in one month, the first holds."""
        months: dict[date, float] = {}
        for datum in self._past(lambda each: each.name.upper() == index.upper()):
            months.setdefault(datum.day.replace(day=1), datum.value)
        return [{"index": index, "date": month, "value": months[month]} for month in sorted(months)]

    def _past(self, is_wanted: Callable[[Datum], bool]) -> list[Datum]:
        last = self._as_of.toordinal() - self._today_is_implied
        return [each for each in read_data(self._paths) if each.day.toordinal() <= last and is_wanted(each)]

    def _as_histories(self, is_wanted: Callable[[Datum], bool]) -> dict[str, History]:
        fixings = [
            Fixing(index=name, date=each.day, value=each.value)
            for each in reversed(self._past(is_wanted))  # the first in the file holds
            if (name := _rate_index(each.name))
        ]
        return histories(self._as_of, fixings, {each.index for each in fixings}, ())[0]


def read_dividends(paths: Sequence[Path]) -> dict[str, dict[date, float]] | None:
    """By our name of the equity, and by ex-date. A line may end with the days of payment and announcement."""
    found: dict[str, dict[date, float]] = {}
    for each in read_data(paths, most_fields=5):
        found.setdefault(vocabulary.name(each.name.removeprefix("EQ-")), {}).setdefault(each.day, each.value)
    return found if paths else None


@lru_cache(maxsize=2**14)
def _rate_index(text: str) -> str:
    """Empty for anything else. ORE ignores the letter case of a fixing's name."""
    try:
        return vocabulary.index(text.upper().replace("FEDFUNDS", "FedFunds"))
    except ValueError:
        return ""
