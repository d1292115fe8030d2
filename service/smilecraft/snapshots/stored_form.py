"""A snapshot as text and bytes, for a database row and for a saved file alike."""

import io
import json
from typing import Any

import numpy as np
import polars as pl

from smilecraft.market.columns import Quotes
from smilecraft.market.market import Market
from smilecraft.snapshots.snapshot import Snapshot, SnapshotSummary

# Raised when older code cannot read what `encode` writes. `decode` goes on reading every earlier form.
FORMAT = 2


def encode(snapshot: Snapshot) -> dict[str, str | bytes]:
    """The arguments of `decode`: two JSON texts, and the quotes as Parquet."""
    return {
        "summary": snapshot.summary.model_dump_json(),
        "market": json.dumps(snapshot.market.to_json()),
        "quotes": encode_columns({**vars(snapshot.quotes), "flag": snapshot.flags}),
    }


def decode(summary: str | bytes, market: str | bytes, quotes: bytes) -> Snapshot:
    columns = decode_columns(quotes)
    flags = columns.pop("flag")
    return Snapshot(
        SnapshotSummary.model_validate_json(summary),
        Market.from_json(json.loads(market)),
        Quotes(**columns),
        flags,
    )


def encode_columns(columns: dict[str, Any]) -> bytes:
    parquet = io.BytesIO()
    pl.DataFrame({name: _to_series(each) for name, each in columns.items()}).write_parquet(
        parquet, statistics=False
    )
    return parquet.getvalue()


def decode_columns(parquet: bytes) -> dict[str, Any]:
    return {series.name: _to_numpy(series) for series in pl.read_parquet(io.BytesIO(parquet))}


def _to_series(column: Any) -> pl.Series:
    if column.dtype.kind != "U" or not column.size:
        return pl.Series(column)
    # Equal texts come in long runs: converting only the first of each is far quicker.
    starts = np.append(True, column[1:] != column[:-1])
    return pl.Series(column[starts]).gather(starts.cumsum() - 1)


def _to_numpy(series: pl.Series) -> Any:
    if series.dtype != pl.String:
        return series.to_numpy(writable=True)
    # A text column has a handful of distinct values: converting only those is far quicker.
    distinct = series.unique().to_list()
    return np.array(distinct, dtype=str)[series.cast(pl.Enum(distinct)).to_physical().to_numpy()]
