"""A grid of cells, whatever kind of file held it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

# Sheets come in batches so that only the columns in use are ever held whole.
BATCH_ROWS = 20_000
# As text, 1.125 might be 1125. Where the format says that it is a number, it is passed on as 1.1250.
LOOKS_GROUPED = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"


@dataclass(frozen=True)
class Sheet:
    """Each batch has the columns `line`, `width` (the fields on that line) and "0", "1", ... for the cells.

    `header` is set where the format names its columns. Otherwise the header is one of the rows.
    """

    batches: Iterator[pl.DataFrame]
    header: list[str] | None = None
    # The file inside a zip, and the tab inside a workbook.
    member: str | None = None
    tab: str | None = None
    # The tab's name, also in a workbook that has no other.
    title: str | None = None

    def peeked(self) -> tuple["Sheet", pl.DataFrame | None]:
        """The same sheet, still unread, and its first batch."""
        first = next(self.batches, None)
        return (self if first is None else replace(self, batches=chain([first], self.batches))), first

    @property
    def name(self) -> str | None:
        return "/".join(part for part in (self.member, self.tab) if part) or None


def batch_of(
    cells: pl.DataFrame, lines: Sequence[int], widths: Sequence[int] | pl.Series | None = None
) -> pl.DataFrame:
    numbered = cells.rename({name: str(position) for position, name in enumerate(cells.columns)})
    return numbered.with_columns(
        line=pl.Series(lines, dtype=pl.Int64),
        width=pl.lit(cells.width, pl.Int64) if widths is None else pl.Series(widths).cast(pl.Int64),
    )
