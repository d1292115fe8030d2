"""What the pages load: their own files, plotly from its package, and two lists that Python holds."""

import functools
import gzip
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from fastapi import Request, Response

from smilecraft.snapshots.flags import REASONS

_HERE = Path(__file__).parent
# Not left to `mimetypes`, which follows the Windows registry: a browser refuses a module of the wrong type.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_PLOTLY = metadata.distribution("plotly")
_PLOTLY_FILE = Path(str(_PLOTLY.locate_file("plotly/package_data/plotly.min.js")))
# The version in the name lets a browser keep it for good.
PLOTLY_NAME = f"plotly-{_PLOTLY.version}.min.js"


@dataclass(frozen=True)
class Asset:
    name: str
    plain: bytes
    gzipped: bytes
    etag: str

    def reply(self, request: Request) -> Response:
        headers = {
            "Cache-Control": "public, max-age=31536000, immutable"
            if self.name == PLOTLY_NAME
            else "no-cache",
            "ETag": self.etag,
            "Vary": "Accept-Encoding",
            "X-Content-Type-Options": "nosniff",
        }
        if self.etag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        media_type = _MEDIA_TYPES[Path(self.name).suffix]
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(
                self.gzipped, headers=headers | {"Content-Encoding": "gzip"}, media_type=media_type
            )
        return Response(self.plain, headers=headers, media_type=media_type)


def _presets() -> bytes:
    """The example backtests by name. The wheel carries them inside the package; a checkout has them at its top."""
    packaged = _HERE.parent / "examples"
    folder = packaged if packaged.is_dir() else _HERE.parents[2] / "examples"
    presets = {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
    return json.dumps(presets).encode()


# Only these names are served, so no request can reach another file.
SOURCES: Mapping[str, Callable[[], bytes]] = {
    **{
        path.relative_to(_HERE / "static").as_posix(): path.read_bytes
        for path in sorted((_HERE / "static").rglob("*"))
        if path.suffix in _MEDIA_TYPES
    },
    PLOTLY_NAME: _PLOTLY_FILE.read_bytes,
    "presets.json": _presets,
    "flags.json": json.dumps(REASONS).encode,
}


@functools.cache
def load(name: str) -> Asset:
    """One of `SOURCES`, read and compressed on its first use."""
    plain = SOURCES[name]()
    return Asset(name, plain, gzip.compress(plain, 5), f'W/"{hashlib.sha256(plain).hexdigest()[:20]}"')


def plotly_map_style_ids() -> list[str]:
    """plotly adds an inline style sheet for its maps, unless the page has an element with that sheet's id."""
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _PLOTLY_FILE.read_bytes())
    return [each.decode() for each in found]
