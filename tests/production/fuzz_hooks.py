"""Steers most of Schemathesis's requests past the checks that tie fields together, so that they reach the numerics.

Of those that the schema allows, one in six goes as it was drawn, and one in six with ids that exist and dates that
parse. The rest are the route's own example, with a few of the drawn values grafted in.
"""

import random
import zlib

import schemathesis

from tests.releases.folders import RELEASES, read_json

_STORED = read_json(RELEASES[-1] / "stored.json")
_SURFACES = [surface["id"] for surface in _STORED["surfaces"].values()]
# By the first step of a path. Nothing here is deleted.
_KEPT = {"surfaces": _SURFACES, "snapshots": [_STORED["snapshot"]["id"]], "jobs": [_STORED["job"]["id"]]}
# Likewise, what the run itself has stored.
_made = {}
_LATER = ["2025-01-02T21:00:01Z", "2025-01-03", "2025-04-03", "2026-01-02", "2054-12-31"]
_REFERENCES = dict.fromkeys(("surface_id", "start_from", "start_surface_id", "end_surface_id"), _SURFACES)
# What stands in for the random text of each field.
_PLAUSIBLE = {
    **_REFERENCES,
    **dict.fromkeys(("expiry", "ex_date", "at", "end", "observations"), _LATER),
    **dict.fromkeys(("as_of", "start", "evaluate_from"), ("2025-01-02",)),
    "snapshot_id": _KEPT["snapshots"],
    "symbol": ["TEST"],
    "valuation_time": _LATER[:3],
    "timezone": ["America/New_York", "Asia/Kolkata"],
    "calendar": ["XNYS", "24/7"],
    "model": list(_STORED["surfaces"]),
}
# Lists that must rise.
_RISING = {"spot_knots", "time_knots", "spots", "years", "days", "strikes", "moneyness", "horizons"}
# Beside the description's own, so that fits are reached too.
_MORE_EXAMPLES = {"POST /v1/surfaces": [{"snapshot_id": _STORED["snapshot"]["id"]}]}


def _steered(value, choices, draw, name=None):
    if hasattr(value, "items"):
        return {key: _steered(member, choices, draw, key) for key, member in value.items()}
    if isinstance(value, list):
        rises = name in _RISING and all(isinstance(member, int | float) for member in value)
        return sorted(set(value)) if rises else [_steered(member, choices, draw, name) for member in value]
    return draw.choice(choices[name]) if isinstance(value, str) and choices.get(name) else value


def _grafted(example, drawn, draw):
    """The example, with one or two of the drawn values at each level where the two are alike."""
    if isinstance(example, list) and isinstance(drawn, list) and example and isinstance(example[0], dict):
        return example + [_grafted(example[0], each, draw) for each in drawn[:1]]
    if not (isinstance(example, dict) and isinstance(drawn, dict)) or example.get("kind") != drawn.get(
        "kind"
    ):
        return drawn
    names = draw.sample(sorted(drawn), min(draw.choice((1, 2)), len(drawn)))
    return example | {name: _grafted(example.get(name), drawn[name], draw) for name in names}


def _examples(case):
    content = case.operation.definition.raw.get("requestBody", {}).get("content", {}).get(case.media_type, {})
    own = [each["value"] for each in content.get("examples", {}).values()]
    return (
        own
        + ([content["example"]] if "example" in content else [])
        + _MORE_EXAMPLES.get(case.operation.label, [])
    )


def _collection(path):
    return path.removeprefix("/v1/").split("/")[0]


@schemathesis.hook
def before_call(context, case, kwargs):
    draw = random.Random(zlib.crc32(ascii([case.path_parameters, case.query, case.body]).encode()))
    kept, made = _KEPT.get(_collection(case.path), []), _made.setdefault(_collection(case.path), [])
    way = draw.randrange(6)
    if isinstance(case.query, dict) and "wait" in case.query:
        # No worker runs, so no job would end.
        case.query["wait"] = 0.1
    if case.method.upper() == "DELETE":
        if "id" in (case.path_parameters or {}):
            given = case.path_parameters["id"]
            case.path_parameters["id"] = (
                made.pop(0) if way and made else "missing" if given in kept else given
            )
        return
    if way == 0:
        return
    # Short keys are drawn again and again, and each repeat would only be a 409.
    case.headers.pop("Idempotency-Key", None)
    # This is for Arrow bodies alone.
    case.query = {name: value for name, value in (case.query or {}).items() if name != "request"}
    choices = _PLAUSIBLE | {"id": kept + made[-3:]}
    case.path_parameters, case.query, case.body = (
        _steered(part, choices, draw) for part in (case.path_parameters, case.query, case.body)
    )
    # The other phases put one chosen value in each case, which a graft might leave out.
    if way > 1 and case.meta.generation.mode.is_positive and case.meta.phase.name in ("fuzzing", "stateful"):
        if examples := _examples(case):
            example = _steered(draw.choice(examples), _REFERENCES, draw)
            case.body = example if isinstance(example, str) else _grafted(example, case.body, draw)
        case.query = _grafted({}, dict(case.query or {}), draw)


@schemathesis.hook
def after_call(context, case, response):
    if response.status_code in (201, 202) and (places := response.headers.get("location")):
        _made.setdefault(_collection(places[0]), []).append(places[0].rpartition("/")[2])
