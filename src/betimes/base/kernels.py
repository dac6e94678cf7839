"""Run one source either interpreted or compiled by Numba, whichever ends sooner.

A kernel is a plain loop that fills the arrays it is given. Loading Numba costs about as much as
interpreting a million elements, so a kernel is interpreted until it has done that much work.
Both ways do the same arithmetic in the same order.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, cast, overload

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

SMALL = 300
WORTH_LOADING = 1_000_000
WORTH_COMPILING = 100_000

# The versions of Numba whose private ways are known to be as `_load_without_the_compiler` takes
# them.
_KNOWN_NUMBA = (0, 61), (0, 68)

_subroutines: list[Callable[..., Any]] = []
_loading = threading.Lock()


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. It must be in their file, or Numba's cache goes stale."""
    _subroutines.append(function)
    return function


@overload
def kernel(function: Callable[P, R], /) -> Callable[P, R]: ...
@overload
def kernel(*, work: Callable[..., int]) -> Callable[[Callable[P, R]], Callable[P, R]]: ...
def kernel(function: Any = None, /, *, work: Callable[..., int] | None = None) -> Any:
    """Mark a loop over arrays and numbers, to be called with positional arguments.

    `work` tells from the arguments how many elements it will handle, if not the longest array's.
    """
    return partial(_either_way, work) if function is None else _either_way(work, function)


def _longest(*args: object) -> int:
    return max(len(arg) for arg in args if isinstance(arg, np.ndarray))


def _either_way(measure: Callable[..., int] | None, function: Callable[P, R]) -> Callable[P, R]:
    compiled: Callable[..., R] | None = None
    work = 0

    @wraps(function)
    def run(*args: P.args, **_: P.kwargs) -> R:
        nonlocal compiled, work
        size = (measure or _longest)(*args)
        if size > SMALL or measure:
            work += size
            if compiled is None and work >= _threshold():
                compiled = _compile(function)
            if compiled is not None:
                return compiled(*args)
        return _interpreted(function, *args)

    return run


def _interpreted(function: Callable[..., R], *args: object) -> R:
    """A memoryview yields Python numbers, several times faster than indexing the array."""
    return function(*[arg.data if isinstance(arg, np.ndarray) else arg for arg in args])


def _threshold() -> int:
    return WORTH_COMPILING if "numba" in sys.modules else WORTH_LOADING


def _compile(function: Callable[..., R]) -> Callable[..., R]:
    """The cache only saves time, so a fault in it is never the user's to see."""
    with _loading:
        numba: Any = __import__("numba.extending")
        if numba.config.DISABLE_JIT:
            return partial(_interpreted, function)
        while _subroutines:
            numba.extending.register_jitable(_subroutines.pop())
    uncached = cast(Callable[..., R], numba.njit(function, nogil=True))
    try:
        cached = numba.njit(function, cache=True, nogil=True)
    except RuntimeError:  # There is no folder in which the cache may be written.
        return uncached
    _load_without_the_compiler(cached, numba)
    usable = True

    def run(*args: object) -> R:
        nonlocal usable
        if usable:
            try:
                return cast(R, cached(*args))
            except Exception as error:  # Unpickling a damaged file can raise anything.
                has_run = tuple(map(numba.typeof, args)) in cached.signatures
                if has_run and not isinstance(error, OSError):
                    raise
            usable = False
            with suppress(Exception):
                cached.recompile()  # This empties the index, so the next process fills it anew.
        return uncached(*args)

    return run


def _load_without_the_compiler(cached: Any, numba: Any) -> None:
    """Before it reads its cache, Numba imports all that it would need to compile, and part of
    SciPy.

    That is over half of the time to a first result, and cached code needs only the runtime.
    """
    if not _KNOWN_NUMBA[0] <= numba.version_info.short <= _KNOWN_NUMBA[1]:
        return
    cache, runtime = cached._cache, __import__("numba.core.runtime").core.runtime.rtsys

    def load(signature: object, context: object) -> object:
        runtime.initialize(context)
        return cache._load_overload(signature, context)

    cache.load_overload = load
