"""What the pages load: their own files, plotly from its package, and the backtest presets."""

import functools
import gzip
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from fastapi import Request, Response

_HERE = Path(__file__).parent
# Not left to `mimetypes`, which follows the Windows registry: a browser refuses a module of the wrong type.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_PLOTLY = metadata.distribution("plotly")
# The version in the name lets a browser keep it for good.
PLOTLY_NAME = f"plotly-{_PLOTLY.version}.min.js"
OWN_FILES: Mapping[str, Path] = {
    path.relative_to(_HERE / "static").as_posix(): path
    for path in sorted((_HERE / "static").rglob("*"))
    if path.suffix in _MEDIA_TYPES
}
_PRESETS_NAME = "presets.json"
NAMES = frozenset([*OWN_FILES, PLOTLY_NAME, _PRESETS_NAME])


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


@functools.cache
def load(name: str) -> Asset:
    """One of `NAMES`, read and compressed on its first use."""
    if name == PLOTLY_NAME:
        plain = Path(str(_PLOTLY.locate_file("plotly/package_data/plotly.min.js"))).read_bytes()
    elif name == _PRESETS_NAME:
        plain = _presets()
    else:
        plain = OWN_FILES[name].read_bytes()
    return Asset(name, plain, gzip.compress(plain, 5), f'W/"{hashlib.sha256(plain).hexdigest()[:20]}"')


def _presets() -> bytes:
    """The example backtests by name. The wheel carries them inside the package; a checkout has them at its top."""
    packaged = _HERE.parent / "examples"
    folder = packaged if packaged.is_dir() else _HERE.parents[2] / "examples"
    return json.dumps(
        {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
    ).encode()
