"""Run one source either interpreted or compiled by Numba, whichever ends sooner.

A kernel is a plain loop that fills the arrays it is given. Loading Numba costs about as much as
interpreting a million elements, so a kernel is interpreted until it has done that much work.
Both ways do the same arithmetic in the same order.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

SMALL = 2_000
WORTH_LOADING = 1_000_000
WORTH_COMPILING = 100_000

_subroutines: list[Callable[..., Any]] = []


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. It must be in their file, or Numba's cache goes stale."""
    _subroutines.append(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a loop over arrays and numbers, to be called with positional arguments."""
    interpreted: Callable[..., R] = function
    compiled: Callable[..., R] | None = None
    work = 0

    @wraps(function)
    def run(*args: P.args, **_: P.kwargs) -> R:
        nonlocal compiled, work
        size = max(len(arg) for arg in args if isinstance(arg, np.ndarray))
        if size > SMALL:
            work += size
            if compiled is None and work >= _threshold():
                compiled = _compile(function)
            if compiled is not None:
                return compiled(*args)
        # A memoryview yields Python numbers, several times faster than indexing the array.
        return interpreted(*[arg.data if isinstance(arg, np.ndarray) else arg for arg in args])

    return run


def _threshold() -> int:
    return WORTH_COMPILING if "numba" in sys.modules else WORTH_LOADING


def _compile(function: Callable[..., R]) -> Callable[..., R]:
    numba: Any = __import__("numba.extending")
    while _subroutines:
        numba.extending.register_jitable(_subroutines.pop())
    try:
        return cast(Callable[..., R], numba.njit(function, cache=True, nogil=True))
    except RuntimeError:  # There is no folder in which the cache may be written.
        return cast(Callable[..., R], numba.njit(function, nogil=True))
