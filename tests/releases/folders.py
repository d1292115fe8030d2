"""Where each release's fixtures are."""

import json
from pathlib import Path

from tests.support.needs import ROOT

HERE = Path(__file__).parent
RELEASES = sorted((path for path in HERE.iterdir() if path.name.isdigit()), key=lambda path: int(path.name))


def published(release):
    """The OpenAPI description of a release."""
    return ROOT / "openapi/published.json" if release.name == "1" else release / "published.json"


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n", encoding="utf-8")
