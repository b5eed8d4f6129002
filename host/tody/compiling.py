"""Compiles the per-pixel and per-track kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(*signature: Any, **options: Any) -> Callable[[_Function], _Function]:
    """The result releases the GIL, and is kept on disk if this user can write anywhere."""

    def compile_function(function: _Function) -> _Function:
        try:
            return cast(_Function, njit(*signature, nogil=True, cache=True, **options)(function))
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            return cast(_Function, njit(*signature, nogil=True, **options)(function))

    return compile_function
