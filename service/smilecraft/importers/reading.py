"""The importer's entry point: a file's bytes to chains."""

from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.chains import Chain, make_chain
from smilecraft.importers.conventions import Conventions
from smilecraft.importers.files.unpack import Unpacker
from smilecraft.importers.headers import named_columns
from smilecraft.importers.layouts import Layout
from smilecraft.importers.options import ImportOptions, Limits
from smilecraft.importers.parameters import with_parameters
from smilecraft.importers.quotes import read_quotes
from smilecraft.importers.skips import Skipped, kept, require_quotes, skipped_lines
from smilecraft.importers.spellings.cells import RIGHTS
from smilecraft.importers.table import NotAChain, find_table
from smilecraft.schema import Notice

_CHAIN_KEYS = ("underlying", "as_of")


@dataclass(frozen=True)
class Reading:
    layout: str
    # Calls and puts in the file, whether they were kept or skipped.
    quotes_read: int
    # By underlying, then by time.
    chains: list[Chain]
    skipped: list[Skipped]
    skipped_count: int
    assumptions: list[Notice]


def read_chains(data: bytes, options: ImportOptions | None = None, limits: Limits | None = None) -> Reading:
    """Raises InvalidInput for what is unreadable, missing or ambiguous, and TooLarge past a limit."""
    options, limits, assumptions = options or ImportOptions(), limits or Limits(), Assumptions()
    layout, rows = _read_sheets(data, options, limits, assumptions)
    timezone = options.timezone or layout.timezone
    require_quotes(rows)
    rows = with_parameters(rows, options, timezone, assumptions)
    rows = Conventions(layout, options, timezone, assumptions).apply(rows)
    require_quotes(rows)

    quotes = kept(rows)
    groups = quotes.with_row_index().group_by(_CHAIN_KEYS).agg("index").sort(_CHAIN_KEYS)["index"]
    count = len(groups)
    limits.check("snapshots", count)
    if options.spot is not None and count > 1:
        raise InvalidInput(
            "conflicting_parameter",
            f"One `spot` cannot serve the file's {count} days or underlyings. Leave it out to have each implied, "
            "or pick one with `as_of` and `underlying`.",
        )
    empty = ((quotes["bid"] == 0) & (quotes["ask"] == 0)).sum()
    if empty > quotes.height / 2:
        assumptions.add(
            "no_market",
            f"{empty / quotes.height:.0%} of the quotes ({empty:,} of {quotes.height:,}) have a bid and ask of zero, as when "
            "a chain is saved while the market is shut. They are stored, but cannot be fitted.",
        )
    chains = [make_chain(quotes[group], options, timezone, assumptions) for group in groups]
    return Reading(
        layout.name, int(rows["is_quote"].sum()), chains, *skipped_lines(rows), assumptions.notices()
    )


def _read_sheets(
    data: bytes, options: ImportOptions, limits: Limits, assumptions: Assumptions
) -> tuple[Layout, pl.DataFrame]:
    """The quotes of every sheet that holds a chain."""
    named = named_columns(options.columns)
    layouts, frames, refusals = {}, [], []
    sheets = Unpacker(limits, options.encoding, assumptions).sheets(data)
    first_two = list(islice(sheets, 2))
    if len(first_two) > 1:
        # These may pick among the sheets, so each must first say what it holds.
        options = options.model_copy(update=dict.fromkeys(("underlying", "as_of", "expiry")))
    for sheet in chain(first_two, sheets):
        try:
            table = find_table(sheet, named, assumptions)
            rows = read_quotes(table, sheet.member or options.filename, options, assumptions)
        except NotAChain as refusal:
            refusals.append(refusal)
            assumptions.add(
                "sheet_ignored",
                f"{sheet.name or 'A list in the JSON'} holds no option chain and was left out.",
            )
            continue
        except InvalidInput as refusal:
            raise InvalidInput(
                refusal.code, f"{sheet.name}: {refusal}" if sheet.name else refusal.detail
            ) from refusal
        # Workbooks often keep calls and puts on tabs of those names.
        tab_right = pl.lit(RIGHTS.get((sheet.tab or "").strip().lower()), pl.String)
        frames.append(
            rows.with_columns(pl.col("right").fill_null(tab_right), file=pl.lit(sheet.name, pl.String))
        )
        layouts[table.layout.name] = table.layout
    if len(layouts) > 1:
        raise InvalidInput(
            "mixed_layouts", f"The file mixes the layouts {' and '.join(layouts)}. Import each by itself."
        )
    if not frames:
        raise max(
            refusals,
            key=lambda refusal: len(refusal.detail),
            default=NotAChain(
                "not_an_option_chain",
                "The file holds no table or list of records. Those needed have a strike, and a bid and ask, price or implied_vol.",
            ),
        )
    return next(iter(layouts.values())), pl.concat(frames)
