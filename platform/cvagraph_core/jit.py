"""How hot loops are compiled: without the GIL, and cached on disk where a folder is writable."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from cvagraph_core.source import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    # numba notices a change to the kernel's own file, but not to a formula or constant that it takes from
    # another. It names the cache after the function, so the name carries a fingerprint of them all.
    function.__qualname__ += f"_{source_digest(__package__)}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder: the same code, compiled in each process
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a scalar formula into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
