"""Machine code on disk: what is reused, and what happens when the disk cannot be trusted."""

import numpy as np
import pytest

from smilecraft.numerics.compiler import kernel_cache
from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.maths import splines

KNOTS = np.array([0.0, 1.0, 2.0, 3.0])
PACKAGE = [
    *("__init__", "units", "numerics/__init__", "numerics/called", "numerics/bare/module"),
    *("numerics/maths/__init__", "numerics/maths/black", "numerics/pde/__init__", "numerics/pde/sibling"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def compiles(knots=KNOTS):
    """Whether a kernel that is new to this process has to be compiled. It must give the right answer either way."""
    fresh = kernel(splines.cell_of.py_func)
    assert fresh(knots, 2.5) == 2
    return bool(fresh.stats.cache_misses)


def test_each_signature_is_compiled_once():
    singles = KNOTS.astype(np.float32)
    assert [compiles(), compiles(singles), compiles(), compiles(singles)] == [True, True, False, False]


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:-900] + bytes(900)])
def test_a_damaged_file_is_replaced(folder, damage):
    compiles()
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_that_cannot_be_written_costs_only_time(folder, caplog):
    (folder / "kernels").write_text("in the way")
    assert compiles() and compiles()
    assert ["NUMBA_CACHE_DIR" in message for message in caplog.messages] == [True]


@pytest.fixture
def follows(folder, monkeypatch):
    """Whether a change to one file changes the digest of `numerics/pde/caller.py`, in a package of these sources."""
    monkeypatch.setattr(kernel_cache, "_PACKAGE_PARENT", folder)

    def forget():
        kernel_cache._source_digest.cache_clear()
        kernel_cache._read.cache_clear()

    def check(caller, changed, others=None):
        files = dict.fromkeys(PACKAGE, "") | {"numerics/pde/caller": caller} | (others or {})
        digests = set()
        for ending in ("\nf = 1", "\nf = 2"):
            for name, source in files.items():
                (path := folder / f"smilecraft/{name}.py").parent.mkdir(parents=True, exist_ok=True)
                path.write_text(source + ending * (name == changed))
            forget()
            digests.add(kernel_cache._source_digest("smilecraft.numerics.pde.caller"))
        return len(digests) == 2

    yield check
    forget()


@pytest.mark.parametrize(
    ("caller", "changed"),
    [
        ("", "numerics/pde/caller"),
        ("", "numerics/pde/__init__"),
        ("", "numerics/__init__"),
        ("from smilecraft.numerics.called import f", "numerics/called"),
        ("from smilecraft.numerics.maths.black import f", "numerics/maths/black"),
        ("from smilecraft.numerics.maths.black import f", "numerics/maths/__init__"),
        ("from smilecraft.numerics.maths import f", "numerics/maths/__init__"),
        ("from smilecraft.numerics.maths import (\n    f,\n    black as b,\n)", "numerics/maths/black"),
        ("from smilecraft.numerics.maths import *", "numerics/maths/black"),
        ("from smilecraft.numerics.bare import module", "numerics/bare/module"),
        ("import os, smilecraft.numerics.maths.black as b", "numerics/maths/black"),
        ("from smilecraft import units", "units"),
        ("from smilecraft import f", "__init__"),
        ("from . import sibling", "numerics/pde/sibling"),
        ("from .sibling import f", "numerics/pde/sibling"),
        ("from ..maths.black import f", "numerics/maths/black"),
        ("from ... import units", "units"),
        ("def g():\n    from .sibling import f", "numerics/pde/sibling"),
        ("try: import fast\nexcept ImportError: from .sibling import f", "numerics/pde/sibling"),
    ],
)
def test_the_digest_follows_each_form_of_import(follows, caller, changed):
    assert follows(caller, changed)


def test_the_digest_follows_what_a_package_passes_on(follows):
    others = {"numerics/maths/__init__": "from .black import f"}
    assert follows("from ..maths import f", "numerics/maths/black", others)


def test_the_digest_goes_round_a_cycle(follows):
    others = {"numerics/pde/sibling": "from . import caller\nfrom ..called import f"}
    assert follows("from . import sibling", "numerics/called", others)


@pytest.mark.parametrize(
    ("caller", "changed"),
    [
        ("from ..maths import f", "numerics/maths/black"),
        ('"""\nfrom smilecraft.numerics.called import f\n"""', "numerics/called"),
        ("import smilecraft.numerics.called", "__init__"),
        ("import smilecraft", "units"),
    ],
)
def test_the_digest_leaves_out_the_front_door_and_what_is_not_imported(follows, caller, changed):
    assert not follows(caller, changed, {"__init__": "from smilecraft import units"})


def test_an_import_that_cannot_be_followed_is_refused(follows):
    with pytest.raises(ImportError, match=r"numerics\.moved, which has no source file"):
        follows("from smilecraft.numerics.moved import f", "units")
