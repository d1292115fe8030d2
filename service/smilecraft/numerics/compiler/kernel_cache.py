"""Machine code on disk: one file for each kernel and signature, named after all that went into it.

Numba's own cache will not do. It misses a change to the kernels that a kernel calls. It numbers its files
in an index that it does not lock, so processes that compile together can load each other's signatures. And
a full disk, a read-only folder or a torn file makes it raise, where this one compiles again.
"""

import ast
import contextlib
import functools
import hashlib
import logging
import os
import pickle
import pkgutil
import sys
import uuid
from collections.abc import Callable, Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = __name__.partition(".")[0]
_PACKAGE_PARENT = Path(__file__).parents[__name__.count(".")]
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
    """Of a module, and of all that it imports from this package, directly or not."""
    reached: set[str] = set()
    waiting = {module}
    while waiting:
        reached |= waiting
        waiting = {name for each in waiting for name in _read(each).imports} - reached
    checksums = [(name, _read(name).checksum) for name in sorted(reached)]
    return hashlib.sha256(repr(checksums).encode()).hexdigest()[:16]


class _Source(NamedTuple):
    checksum: str
    imports: frozenset[str]


@functools.cache
def _read(module: str) -> _Source:
    path = _source_path(module)
    if path is None:
        raise ImportError(
            f"kernels depend on {module}, which has no source file: import from where the code is"
        )
    source = b"" if path.is_dir() else path.read_bytes()
    imports: set[str] = set()
    # The front door leads to the whole package, and only on demand.
    if module != _PACKAGE:
        parent = module.rpartition(".")[0]
        package = module if path.name == "__init__.py" else parent
        # Importing a module runs its package first.
        imports = {parent} - {_PACKAGE, ""}
        imports.update(_imported(ast.parse(source), package))
    return _Source(hashlib.sha256(source).hexdigest(), frozenset(imports))


def _imported(node: ast.AST, package: str) -> Iterator[str]:
    """The modules of this package that are imported at any depth under a node."""
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names if _is_ours(each.name))
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), package)
        if _is_ours(origin):
            names = [each.name for each in node.names]
            if names == ["*"] and origin != _PACKAGE:
                names += [each.name for each in pkgutil.iter_modules([str(_location(origin))])]
            # Each name is a module in `origin`, or else something that `origin` holds.
            yield from (f"{origin}.{name}" if _source_path(f"{origin}.{name}") else origin for name in names)
    else:
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            for child in getattr(node, block, ()):
                yield from _imported(child, package)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def _location(module: str) -> Path:
    return _PACKAGE_PARENT.joinpath(*module.split("."))


def _source_path(module: str) -> Path | None:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    location = _location(module)
    for path in (location / "__init__.py", location.with_suffix(".py"), location):
        if path.exists():
            return path
    return None


@functools.cache
def _warn_once(folder: Path, reason: str | None) -> None:
    _logger.warning(
        "The kernels cannot be saved in %s (%s), so each start compiles them. Set NUMBA_CACHE_DIR.",
        folder,
        reason,
    )
