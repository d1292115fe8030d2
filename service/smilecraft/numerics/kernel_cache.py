"""Machine code on disk: one file for each kernel and signature, named after all that went into it.

Numba's own cache will not do. It misses a change to the kernels that a kernel calls. It numbers its files
in an index that it does not lock, so processes that compile together can load each other's signatures. And
a full disk, a read-only folder or a torn file makes it raise, where this one compiles again.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE_PARENT = Path(__file__).parents[2]
_NUMERICS_IMPORT = re.compile(r"^from (smilecraft\.numerics\.\w+) import", re.MULTILINE)
_TOOLCHAIN = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("smilecraft"), "kernels")


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = function.__name__
        # Read now: an upgrade may replace the sources under a process that goes on running the old ones.
        self._sources = _source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        # Compiled code needs the allocator, and none of the compiler's slow imports.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self.name} holds an address of this process, so it cannot be cached")
        path, payload = self._path(signature, compiled.target_context), dumps(compiled._reduce())
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)
        except OSError as error:
            _warn_once(cache_folder(), error.strerror)
            with contextlib.suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any, context: Any) -> Path:
        arguments, processor = sigutils.normalize_signature(signature)[0], context.codegen().magic_tuple()
        key = repr((_TOOLCHAIN, numba.config.BOUNDSCHECK, processor, [str(each) for each in arguments]))
        name = f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        return cache_folder() / self._sources / name


@functools.cache
def _source_digest(module: str) -> str:
    """Of a module, and of all that it imports from `numerics`."""
    source = (_PACKAGE_PARENT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    imported = [_source_digest(name) for name in _NUMERICS_IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]


@functools.cache
def _warn_once(folder: Path, reason: str | None) -> None:
    _logger.warning(
        "The kernels cannot be saved in %s (%s), so each start compiles them. Set NUMBA_CACHE_DIR.",
        folder,
        reason,
    )
