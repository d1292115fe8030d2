"""Nothing branches on the kind of model, instrument or delta method. Each says for itself what it does."""

import ast
from typing import get_args

import pytest

from smilecraft.hedging.deltas import DeltaMethod
from smilecraft.instruments.catalog import INSTRUMENTS
from smilecraft.market.inputs import MarketKind
from smilecraft.models.base import DiffusionModel, SmileModel
from smilecraft.models.catalog import MODELS
from smilecraft.schema import kind_of
from tests.support.needs import ROOT

METHODS = get_args(get_args(DeltaMethod)[0])
SPECS = [model.schemas()[0] for model in MODELS.values()]
CLASSES = {
    each.__name__
    for each in (*METHODS, *SPECS, *INSTRUMENTS.values(), *MODELS.values(), DiffusionModel, SmileModel)
}
# A market's kind may be `future` too.
KINDS = {*MODELS, *INSTRUMENTS, *map(kind_of, METHODS)} - set(get_args(MarketKind))


def branches(source):
    """The lines that test for one of those classes, or compare a `kind` with one of their names."""
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Call | ast.Compare | ast.Match):
            continue
        tested = (
            [node.subject, *(case.pattern for case in node.cases)] if isinstance(node, ast.Match) else [node]
        )
        inside = [each for part in tested for each in ast.walk(part)]
        words = {getattr(each, "id", None) or getattr(each, "attr", None) for each in inside}
        texts = {each.value for each in inside if isinstance(each, ast.Constant)}
        if isinstance(node, ast.Call):
            found = getattr(node.func, "id", None) in ("isinstance", "issubclass") and words & CLASSES
        else:
            found = words & CLASSES or ((words | texts) & {"kind", "kind_of"} and texts & KINDS)
        if found:
            yield node.lineno


def test_no_source_file_branches_on_a_kind():
    # Migrations compare the kind of a database object with "table".
    spared = {"_release1", "migrate.py"}
    files = [path for path in (ROOT / "service").rglob("*.py") if spared.isdisjoint(path.parts)]
    assert len(files) > 100
    assert [
        f"{path.relative_to(ROOT)}:{line}" for path in files for line in branches(path.read_text("utf-8"))
    ] == []


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(model, Bates)",
        "isinstance(x, deltas.ImpliedDelta | int)",
        "type(x) is Barrier",
        "spec.kind == 'implied'",
        "model.kind() in ('cev', 'svi')",
        "row['kind'] != 'vanilla'",
        "match x:\n case Digital(): pass",
        "match x.kind:\n case 'hull_white': pass",
    ],
)
def test_the_check_finds_a_branch(source):
    assert list(branches(source)) == [1]
