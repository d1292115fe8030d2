"""Values from closed forms and QuantLib; each case names its source."""

import json

import pytest

from tests.support.api import succeeded
from tests.support.needs import ROOT

CASES = [
    json.loads(line)
    for name in ("reference_prices", "corrected_prices", "exotic_prices")
    for line in (ROOT / f"tests/support/{name}.jsonl").read_text().splitlines()
]
# The same on the grids, where one vol has a formula.
CASES += [
    case
    | {
        "surface": case["surface"]
        | {"model": {"kind": "cev", "sigma": case["surface"]["model"]["sigma"], "beta": 1}}
    }
    for case in CASES
    if case["group"].startswith(("barrier_", "dividend_below_zero", "future_"))
]


@pytest.mark.parametrize("case", CASES, ids=[f"{case['group']}-{i}" for i, case in enumerate(CASES)])
def test_reference_case(api, case):
    surface = succeeded(api.post("/v1/surfaces", json=case["surface"]), 201)
    result = api.price(surface, case["instrument"], **case.get("request", {}))
    for name, expected in case["expected"].items():
        assert result[name] == pytest.approx(expected, abs=case["tolerance"][name]), name
