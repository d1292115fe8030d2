"""Machine code on disk: what is reused, and what happens when the disk cannot be trusted."""

import numpy as np
import pytest

from smilecraft.numerics import kernel_cache, splines
from smilecraft.numerics.compiling import kernel

KNOTS = np.array([0.0, 1.0, 2.0, 3.0])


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


def test_a_change_to_a_called_kernel_is_a_change_to_its_caller(folder, monkeypatch):
    (package := folder / "smilecraft/numerics").mkdir(parents=True)
    (package / "caller.py").write_text("from smilecraft.numerics.called import f\n")
    monkeypatch.setattr(kernel_cache, "_PACKAGE_PARENT", folder)
    monkeypatch.setattr(kernel_cache, "_source_digest", kernel_cache._source_digest.__wrapped__)
    digests = set()
    for source in ("f = 1", "f = 2"):
        (package / "called.py").write_text(source)
        digests.add(kernel_cache._source_digest("smilecraft.numerics.caller"))
    assert len(digests) == 2
