"""What the cube holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.plan import Plan
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import CUBE_ARRAYS
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.cube import Cube, Variable

REAL_WORLD = "real_world_"
"""The prefix of the variables that repeat the others under the real-world measure."""
OWN = "own_"
"""The prefix of those that repeat them on the netting sets' own dates, one set after another."""
FIRST_OWN_DATES = "first_own_date"
"""The attribute that says where each set's begin."""
_VARIABLES = {"initial_margin": "initial_margin_received", "own_initial_margin": "initial_margin_posted"}


def variable_of(field: str) -> str:
    """The cube's name for a field of `Exposure`. In the cube, `own_` means a set's own dates."""
    return _VARIABLES.get(field, field)


@dataclass(frozen=True)
class OwnRows:
    """Where the sets' own dates lie in the cube. A group's fill whole chunks, so that its task owns them."""

    firsts: Sequence[int]
    """By netting set, in the cube's order."""
    groups: Sequence[range]
    chunk: int
    times: Floats
    """NaN in the rows that only fill a chunk."""

    @classmethod
    def of(cls, book: Book, plan: Plan) -> Self:
        own = [[book.dates[terms.netting_set].own_grid[1:] for terms in group.sets] for group in plan.groups]
        chunk = min(max(1, *(sum(map(len, sets)) for sets in own)), 3 * plan.shape.chunk_dates)
        firsts, groups, times = [], [], list[float]()
        for sets in own:
            start = len(times)
            for each in sets:
                firsts.append(len(times))
                times += each.tolist()
            times += [np.nan] * (-len(times) % chunk)
            groups.append(range(start, len(times)))
        return cls(firsts, groups, chunk, np.array(times))


def hazard_factors(book: Book) -> list[list[str]]:
    """By counterparty: those whose levels are stored on its own dates."""
    return [list(wrong_way_model(book.counterparties[name]).factors) for name in book.sets_of]


def create_cube(cube: Cube, book: Book, plan: Plan) -> None:
    shape, currency = plan.shape, book.settings.currency
    paths = (shape.chunk_dates, shape.block_paths)
    needed = {"collateral"}.union(*(csa.stores for csa in book.csas.values()))
    variables = [
        Variable(
            variable_of(name),
            ("netting_set", "time", "path"),
            (shape.chunk_sets, *paths),
            "f4",
            currency,
            meaning,
        )
        for name, meaning in CUBE_ARRAYS.items()
        if name in needed
    ]
    variables.append(
        Variable(
            "scenario", ("factor", "time", "path"), (1, *paths), "f4", "as quoted", "price or short rate"
        )
    )
    if book.metrics.real_world:
        variables += [
            replace(same, name=REAL_WORLD + same.name, description=f"{same.description} (real-world)")
            for same in variables
        ]
    variables.append(Variable("deflator", ("time", "path"), paths, "f4", "1", "1 over the bank account"))
    coordinates = {
        "netting_set": np.array([terms.netting_set for terms in plan.sets], dtype=object),
        "factor": np.array(list(book.model.factors), dtype=object),
        "time": book.grid,
        "date": np.array(calendar_dates(book.grid, book.settings.as_of), dtype="datetime64[D]"),
        "path": np.arange(plan.paths),
    }
    attributes: dict[str, Any] = {
        "as_of": book.settings.as_of.isoformat(),
        "currency": currency,
        "netting_sets_with_trades_left_out": sorted({trade.netting_set for trade in book.left_out}),
    }
    if book.dates and len((rows := OwnRows.of(book, plan)).times):
        on_rows: dict[str, Any] = {
            "dimensions": ("own_date", "path"),
            "chunks": (rows.chunk, shape.block_paths),
        }
        variables += [
            replace(same, name=OWN + same.name, **on_rows)
            for same in variables
            if "factor" not in same.dimensions
        ]
        coordinates["own_date"], attributes[FIRST_OWN_DATES] = rows.times, rows.firsts
        variables += [
            Variable(
                f"{OWN}level_{k}",
                **on_rows,
                dtype="f4",
                units="as quoted",
                description="what the hazard follows",
            )
            for k in range(max(map(len, hazard_factors(book))))
        ]
    cube.create(coordinates, variables, attributes)
