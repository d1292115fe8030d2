"""A file of quotes to stored snapshots: all of them or none, and none twice."""

from dataclasses import dataclass

import sqlalchemy as sa

from smilecraft.importers.options import ImportOptions, Limits
from smilecraft.importers.reading import Reading, read_chains
from smilecraft.importers.skips import Skipped
from smilecraft.operations.service import Service
from smilecraft.schema import Notice, Schema
from smilecraft.snapshots.snapshot import Snapshot
from smilecraft.storage import snapshots
from smilecraft.storage.snapshots import StoredSnapshot
from smilecraft.work import checkpoint, raise_if_stopped


class ImportedSnapshot(StoredSnapshot):
    already_stored: bool
    """Whether an earlier import stored these same quotes, so that this one added nothing."""


class Import(Schema):
    layout: str
    """The layout that the file was recognised as."""
    quotes_read: int
    """The calls and puts in the file, usable or not, including those on skipped lines."""
    snapshots: list[ImportedSnapshot]
    """One for each underlying and quote date, in that order."""
    skipped: list[Skipped]
    """The lines below the header that gave no stored quote: the first 10,000 of them."""
    skipped_count: int
    """How many there are in all."""
    assumptions: list[Notice]
    """Each choice that the file left open, and how it was made."""


@dataclass(frozen=True)
class PreparedImport:
    reading: Reading
    # One for each chain.
    fingerprints: list[str]
    # By fingerprint, for the chains that were not yet stored.
    built: dict[str, Snapshot]


def prepare_import(service: Service, data: bytes, options: ImportOptions) -> PreparedImport:
    """The slow part, which needs no transaction."""
    settings = service.settings
    limits = Limits(settings.max_unpacked_bytes, settings.max_rows, settings.max_columns)
    reading = read_chains(data, options, limits)
    chains = {chain.fingerprint(): chain for chain in reading.chains}
    with service.database.reading() as connection:
        new = [key for key in chains if snapshots.with_fingerprint(connection, key) is None]
    built = {}
    for key in new:
        checkpoint()
        built[key] = chains[key].snapshot()
    return PreparedImport(reading, list(chains), built)


def store_import(connection: sa.Connection, prepared: PreparedImport) -> Import:
    reading, imported = prepared.reading, []
    for chain, fingerprint in zip(reading.chains, prepared.fingerprints, strict=True):
        raise_if_stopped()
        # Other requests may have stored or deleted it since it was prepared.
        stored, is_new = snapshots.with_fingerprint(connection, fingerprint), False
        if stored is None:
            snapshot = prepared.built.get(fingerprint) or chain.snapshot()
            stored, is_new = snapshots.insert_once(connection, snapshot, fingerprint)
        imported.append(ImportedSnapshot(**vars(stored), already_stored=not is_new))
    assumptions = list(reading.assumptions)
    if repeats := sum(snapshot.already_stored for snapshot in imported):
        message = f"{repeats} of the file's {len(imported)} snapshots were already imported, so no duplicate was stored."
        assumptions.append(Notice(code="already_imported", message=message))
    return Import(
        layout=reading.layout,
        quotes_read=reading.quotes_read,
        snapshots=imported,
        skipped=reading.skipped,
        skipped_count=reading.skipped_count,
        assumptions=assumptions,
    )
