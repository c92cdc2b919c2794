"""Sensitivities and stress, if the job's `[risk]` section asks for them."""

from cvagraph.engine import Engine
from cvagraph.refinements import REFINEMENTS
from cvagraph.results import Results
from cvagraph_storage.cube import Cube


@REFINEMENTS.register("zz-risk")  # last, because it differentiates whatever the others leave
def risk(engine: Engine, cube: Cube, results: Results) -> None:
    wanted = engine.book.settings.risk
    if wanted.sensitivities:
        from cvagraph.sensitivity.routes import add_sensitivities

        add_sensitivities(engine, cube, results, wanted.sensitivities)
    if wanted.stress:
        from cvagraph.stress import add_stress

        add_stress(engine, cube, results)
