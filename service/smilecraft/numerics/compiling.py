"""The one decorator that compiles a kernel, and where its machine code is cached."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).parents[2]
_NUMERICS_IMPORT = re.compile(r"^from (smilecraft\.numerics\.\w+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` to machine code that releases the GIL and is cached on disk.

    Numba notices a change to a kernel's own file but not to the kernels that it calls, and would
    run stale code after an upgrade. So each module's cache folder is named after all its sources.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("smilecraft")
    outer_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(root, "kernels", _source_digest(function.__module__)))
    try:
        # "contract" allows fused multiply-add and nothing else: NaN and infinity keep their meaning.
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
    finally:
        numba.config.CACHE_DIR = outer_setting
    return cast(Function, compiled)


@functools.cache
def _source_digest(module: str) -> str:
    source = (_PACKAGE_PARENT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    imported = [_source_digest(name) for name in _NUMERICS_IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]
