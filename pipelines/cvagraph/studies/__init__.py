"""Published tables, reproduced by the engine that runs jobs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from distributed import Client

from cvagraph_core.registry import Registry


@dataclass(frozen=True)
class Study:
    title: str
    tables: Mapping[str, pd.DataFrame]
    """By caption: our figures and their errors, beside the published ones."""
    notes: tuple[str, ...] = ()
    """Where we differ from the paper, and why."""
    pages: Mapping[str, str] = field(default_factory=dict)
    """Self-contained HTML, by file name."""


STUDIES: Registry[Callable[[Client, int | None], Study]] = Registry("cvagraph.studies")
"""A study takes a client, and a number of paths to use in place of its own. Its docstring is its listing."""
