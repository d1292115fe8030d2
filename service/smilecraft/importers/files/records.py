"""JSON: lists of records at any depth, JSON lines, and the column-wise forms that pandas writes."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.files.sheet import BATCH_ROWS, LOOKS_GROUPED, Sheet, batch_of
from smilecraft.importers.options import Limits

Record = dict[str, Any]

# Beside a list of options, these describe the underlying.
_PRICES = frozenset({"bid", "ask", "last", "price", "close", "mid", "mark"})
_LOOKS_GROUPED = re.compile(LOOKS_GROUPED)


def read_records(text: str, limits: Limits) -> list[Sheet]:
    """One sheet for each shape of record. A record's `line` is its position, from 1."""
    shapes: dict[frozenset[str], list[tuple[Record, Record]]] = {}
    try:
        for records, context in _lists(_parse(text, limits), {}):
            shapes.setdefault(frozenset(records[0]), []).extend((record, context) for record in records)
            limits.check("sheets", len(shapes))
        return [_sheet(records, limits) for records in shapes.values()]
    except RecursionError as error:
        raise InvalidInput(
            "unreadable_file", "The JSON is nested too deeply to be an option chain."
        ) from error


def _parse(text: str, limits: Limits) -> Any:
    # Numbers stay as written, so that one reader of numbers serves every format.
    decoder = json.JSONDecoder(parse_float=_decimal, parse_int=str, parse_constant=str, strict=False)
    limits.check("rows", text.count("{") - 1)
    documents, position = [], 0
    try:
        while position < len(text):
            if text[position].isspace():
                position += 1
                continue
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InvalidInput(
            "unreadable_file",
            f"The JSON is broken at line {error.lineno}, column {error.colno}: {error.msg}. Download it again.",
        ) from error
    return documents[0] if len(documents) == 1 else documents


def _decimal(text: str) -> str:
    return text + "0" if _LOOKS_GROUPED.match(text) else text


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _holds_records(value: Any) -> bool:
    return _is_records(value) or (isinstance(value, dict) and any(map(_holds_records, value.values())))


def _lists(node: Any, context: Record) -> Iterator[tuple[list[Record], Record]]:
    """Each innermost list of records, with the values that stand around it."""
    if _is_records(node):
        if any(_holds_records(item) for item in node[:10]):
            for item in node:
                yield from _lists(item, context)
        else:
            yield node, context
    elif isinstance(node, dict):
        if not _holds_records(node) and (records := _transposed(node)):
            yield records, context
            return
        inner = {key: value for key, value in node.items() if _holds_records(value) and key != "market"}
        around = _flat({key: value for key, value in node.items() if key not in inner})
        context = context | {
            f"underlying_{key}" if key in _PRICES else key: value for key, value in around.items()
        }
        for key, value in inner.items():
            side = {"right": key} if key.lower() in ("calls", "puts") else {}
            yield from _lists(value, context | side)


def _transposed(node: Record) -> list[Record]:
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        return [dict(zip(map(str, names), row, strict=False)) for row in rows if isinstance(row, list)]
    records: dict[Any, Record] = {}
    for name, column in node.items():
        if isinstance(column, dict | list):
            for index, value in column.items() if isinstance(column, dict) else enumerate(column):
                records.setdefault(index, {})[name] = value
    return list(records.values())


def _flat(record: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, str):
            flat[prefix + key] = value
        elif key == "market" and isinstance(value, dict):
            flat[key] = json.dumps(value)
        elif isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}_")
        elif isinstance(value, bool):
            flat[prefix + key] = str(value)
    return flat


def _sheet(records: list[tuple[Record, Record]], limits: Limits) -> Sheet:
    names: Record = {}
    for record, context in records:
        names |= _flat(record) | context
        limits.check("columns", len(names))

    def batches() -> Iterator[pl.DataFrame]:
        for start in range(0, len(records), BATCH_ROWS):
            rows = [context | _flat(record) for record, context in records[start : start + BATCH_ROWS]]
            cells = {name: [row.get(name) for row in rows] for name in names}
            frame = pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String))
            yield batch_of(frame, range(start + 1, start + 1 + len(rows)))

    return Sheet(batches() if names else iter(()), header=list(names))
