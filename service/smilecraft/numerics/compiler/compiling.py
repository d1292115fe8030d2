"""The one decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from smilecraft.numerics.compiler.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` to machine code that releases the GIL and is cached on disk."""
    # "contract" allows fused multiply-add and nothing else: NaN and infinity keep their meaning.
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)(
        function
    )
    # Where `cache=True` puts numba's own. With NUMBA_DISABLE_JIT nothing reads it.
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)
