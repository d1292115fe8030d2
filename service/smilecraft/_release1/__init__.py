"""Keeps every name of release 1 importable from where it was, with its arguments. Nothing else imports this.

`paths` says where each went. What has no like today is in `books`, `contracts` and `engines`, on today's code.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from smilecraft._release1.paths import MODULES, WORDS


class OldPaths:
    """An import hook. An old module finds each name when it is first asked for."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("smilecraft.") or name.removeprefix("smilecraft.") not in MODULES:
            return None
        real = PathFinder.find_spec(name, path)
        if real is None or real.origin is None:
            return ModuleSpec(name, _Loader(None), is_package=name == "smilecraft.pricing")  # type: ignore[arg-type]
        real.loader = _Loader(real.loader)  # type: ignore[assignment]
        return real


class _Loader:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._real is not None:
            self._real.exec_module(module)
        vars(module)["__getattr__"] = lambda name: vars(module).setdefault(name, _find(module, name))


def _find(module: ModuleType, name: str) -> Any:
    from smilecraft._release1.words import in_old_words

    old = module.__name__.removeprefix("smilecraft.")
    words = WORDS.get(old, {})
    is_submodule = any(each.partition(" ")[0].endswith(f"{old}.{name}") for each in MODULES.values())
    if not is_submodule and (name == "__all__" or not name.startswith("__")):
        homes = (importlib.import_module(f"smilecraft.{each}") for each in MODULES[old].split())
        if name == "__all__":
            names = {each for home in homes for each in vars(home) if not each.startswith("_")}
            return [*names, *(each for each, new in words.items() if new in names)]
        for home in homes:
            if hasattr(home, new := words.get(name, name)):
                return in_old_words(getattr(home, new), words)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def install() -> None:
    sys.meta_path.insert(0, OldPaths())
