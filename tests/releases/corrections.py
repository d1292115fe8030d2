"""The golden numbers that were wrong. They are never rewritten: a change that mends one lists it here.

`python -m tests.releases.differences` shows what differs. Keep the patterns narrow, as all that they match is let go.
"""

from typing import NamedTuple


class Correction(NamedTuple):
    case: str
    """A shell pattern for case ids, which start with the release: `1/prices/*/dividends/*`."""
    field: str
    """A shell pattern for a column and its row: `results.*/digital_*`."""
    reason: str
    test: str
    """The test that shows the old number wrong: `tests/pricing/test_risk.py::test_name`."""


CORRECTIONS: list[Correction] = []
