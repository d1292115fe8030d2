"""Values from closed forms and QuantLib; each case names its source."""

import json

import pytest

from tests.support.api import succeeded
from tests.support.needs import ROOT

CASES = [
    json.loads(line) for line in (ROOT / "tests/support/reference_prices.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize("case", CASES, ids=[f"{case['group']}-{i}" for i, case in enumerate(CASES)])
def test_reference_case(api, case):
    surface = succeeded(api.post("/v1/surfaces", json=case["surface"]), 201)
    result = api.price(surface, case["instrument"])
    for name, expected in case["expected"].items():
        assert result[name] == pytest.approx(expected, abs=case["tolerance"][name]), name
