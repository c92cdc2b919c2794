"""What comes between the reduce stage and publishing: other estimators of CVA, and further outputs.

A refinement does nothing unless the job calls for it. They run in the order of their names.
"""

from collections.abc import Callable

from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.registry import Registry
from cvagraph_storage.cube import Cube

REFINEMENTS: Registry[Callable[[Engine, Cube, Results], None]] = Registry("cvagraph.analytics")
