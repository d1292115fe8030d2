"""A surface in one file: a zip of the same JSON and Parquet that the database holds, which has its own checksums."""

import io
import json
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import polars as pl

from smilecraft import __version__
from smilecraft.errors import InvalidInput
from smilecraft.models.catalog import MODELS
from smilecraft.notebook.chains import Chain, Origin
from smilecraft.snapshots import stored_form as snapshot_form
from smilecraft.surfaces import stored_form as surface_form
from smilecraft.surfaces.surface import Surface

_MANIFEST = "smilecraft.json"
# Where a zip has the name of its first member.
_FIRST_NAME = 30
_FORMATS = {"file": 1, "surface": surface_form.FORMAT, "snapshot": snapshot_form.FORMAT}
_DAMAGE = (zipfile.BadZipFile, zlib.error, pl.exceptions.PolarsError)
_NONSENSE = (OSError, EOFError, LookupError, TypeError, ValueError, RuntimeError)


def is_saved_surface(data: bytes) -> bool:
    """True of one that is cut short, too."""
    return data.startswith(b"PK") and data.startswith(_MANIFEST.encode(), _FIRST_NAME)


def write(path: Path, surface: Surface, chain: Chain | None) -> None:
    """Whole or not at all: a file that is there already outlives a failure."""
    manifest = {
        "formats": _FORMATS,
        "version": __version__,
        "model": surface.model.kind(),
        "has_chain": chain is not None,
    }
    members: dict[str, str | bytes] = {_MANIFEST: json.dumps(manifest)}
    members |= {f"surface/{name}": part for name, part in surface_form.encode(surface).items()}
    if chain is not None:
        members |= {f"snapshot/{name}": part for name, part in snapshot_form.encode(chain._snapshot).items()}
        members["origin"] = chain._origin.model_dump_json()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def read(data: bytes) -> tuple[Surface, Chain | None]:
    if not is_saved_surface(data):
        raise InvalidInput(
            "not_a_surface", "The file is not a saved surface. Give one that `save` wrote, or fit a chain."
        )
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["model"] not in MODELS or any(
            each > _FORMATS.get(name, 0) for name, each in manifest["formats"].items()
        ):
            detail = (
                f"The surface was saved by smilecraft {manifest['version']} in a newer form than {__version__} reads. "
                "Upgrade smilecraft."
            )
            raise InvalidInput("newer_release", detail)
        surface = surface_form.decode(**_folder(archive, "surface/"))
        if not manifest["has_chain"]:
            return surface, None
        snapshot = snapshot_form.decode(**_folder(archive, "snapshot/"))
        return surface, Chain(snapshot, Origin.model_validate_json(archive.read("origin")))
    except (*_DAMAGE, *_NONSENSE) as error:
        detail = "The saved surface is damaged or cut short. Copy it again, or fit and save it again."
        raise InvalidInput("damaged_file", detail) from error


def _folder(archive: zipfile.ZipFile, prefix: str) -> dict[str, Any]:
    return {
        name.removeprefix(prefix): archive.read(name)
        for name in archive.namelist()
        if name.startswith(prefix)
    }
