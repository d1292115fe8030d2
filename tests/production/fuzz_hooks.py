"""Steers most of Schemathesis's requests to things that exist and dates that parse, so that they reach the numerics."""

import zlib

import schemathesis

from tests.releases.folders import RELEASES, read_json

_STORED = read_json(RELEASES[-1] / "stored.json")
_SURFACES = [surface["id"] for surface in _STORED["surfaces"].values()]
_IDS = {"surfaces": _SURFACES, "snapshots": [_STORED["snapshot"]["id"]], "jobs": [_STORED["job"]["id"]]}
_LATER = ["2025-01-02T21:00:01Z", "2025-01-03", "2025-04-03", "2026-01-02", "2054-12-31"]
# What stands in for the random text of each field.
_PLAUSIBLE = {
    "snapshot_id": _IDS["snapshots"],
    "start_from": _SURFACES,
    "start_surface_id": _SURFACES,
    "end_surface_id": _SURFACES,
    "symbol": ["TEST"],
    "as_of": ["2025-01-02"],
    "valuation_time": _LATER[:3],
    "expiry": _LATER,
    "ex_date": _LATER,
    "timezone": ["America/New_York", "Asia/Kolkata"],
}


def _steer(value, choices, salt):
    for name, member in list(enumerate(value) if isinstance(value, list) else value.items()):
        if isinstance(member, dict | list):
            _steer(member, choices, salt)
        elif isinstance(member, str) and name in choices:
            value[name] = choices[name][zlib.crc32(ascii(member).encode(), salt) % len(choices[name])]


@schemathesis.hook
def before_call(context, case, kwargs):
    parts = [case.path_parameters, case.query, case.body]
    salt = zlib.crc32(ascii(parts).encode())
    # One request in five goes as it was drawn. Nothing that the others need is deleted.
    if salt % 5 == 0 or case.method.upper() == "DELETE":
        return
    # Short keys are drawn again and again, and each repeat would only be a 409.
    case.headers.pop("Idempotency-Key", None)
    choices = _PLAUSIBLE | {"id": _IDS.get(case.path.removeprefix("/v1/").split("/")[0], [""])}
    for part in parts:
        if hasattr(part, "items") or isinstance(part, list):
            _steer(part, choices, salt)
