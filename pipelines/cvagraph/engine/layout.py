"""What the cube holds."""

from dataclasses import replace

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.plan import Plan
from cvagraph_core.exposure.csa import CUBE_ARRAYS
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_storage.cube import Cube, Variable

REAL_WORLD = "real_world_"
"""The prefix of the variables that repeat the others under the real-world measure."""


def create_cube(cube: Cube, book: Book, plan: Plan) -> None:
    shape, currency = plan.shape, book.settings.currency
    paths = (shape.chunk_dates, shape.block_paths)
    needed = {"collateral"}.union(*(csa.stores for csa in book.csas.values()))
    variables = [
        Variable(name, ("netting_set", "time", "path"), (shape.chunk_sets, *paths), "f4", currency, meaning)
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
    attributes = {
        "as_of": book.settings.as_of.isoformat(),
        "currency": currency,
        "netting_sets_with_trades_left_out": sorted({trade.netting_set for trade in book.left_out}),
    }
    cube.create(coordinates, variables, attributes)
