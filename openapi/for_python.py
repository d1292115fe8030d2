"""Writes the description that the Python client is generated from: python for_python.py SOURCE TARGET

That client sends every default as if it had been asked for, which would override what a listed symbol says.
"""

import json
import sys
from pathlib import Path

source, target = map(Path, sys.argv[1:])
description = json.loads(source.read_bytes())
for schema in description["components"]["schemas"].values():
    for field in schema.get("properties", {}).values():
        if field.get("x-default-follows-symbol"):
            del field["default"]
target.write_text(json.dumps(description), encoding="utf-8")
