"""A batch of instruments as tables of their parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from smilecraft.errors import InvalidInput
from smilecraft.instruments.base import Contract
from smilecraft.instruments.claims import Claims, sum_by_owner
from smilecraft.instruments.parts import Line, Option, Part, Parts
from smilecraft.market.columns import Vanillas
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.schema import Notice
from smilecraft.tabled import Tabled, column_of


@dataclass(frozen=True, eq=False)
class Holding:
    """Parts of one kind. The instrument in row `owner[i]` holds `weight[i]` of part i, and `owner` never falls."""

    parts: Parts
    owner: Indices
    weight: Floats

    def __getitem__(self, rows: Bools) -> Self:
        return type(self)(self.parts[np.flatnonzero(rows)], self.owner[rows], self.weight[rows])

    def total(self, by_part: Floats, count: int) -> Floats:
        """From a value for each part, along the last axis, to one for each of `count` instruments."""
        return sum_by_owner(by_part * self.weight, self.owner, count)


@dataclass(frozen=True, eq=False)
class Resolved:
    instruments: Sequence[Contract]
    years: Floats
    # Whether each has no parts, and so is worth its settlement at any time: the underlying, or a rebate.
    is_held: Bools
    # Whether each is one call or put and nothing else.
    is_vanilla: Bools
    holdings: Sequence[Holding]
    # By row, why an instrument's terms leave it with no value in this market.
    errors: Mapping[int, Notice] = field(default_factory=dict)

    @classmethod
    def of(cls, market: Market, instruments: Sequence[Contract]) -> Self:
        if (
            isinstance(instruments, Tabled)
            and (patterns := cls.of(market, instruments.patterns)).is_vanilla.all()
        ):
            return cls._of_options(patterns, instruments)
        years, counts, seen, errors = [], [], list(instruments), {}
        by_kind: dict[type[Part], tuple[list[Part], list[int]]] = {}
        for row, instrument in enumerate(instruments):
            if not isinstance(instrument, Contract):
                raise TypeError(
                    f"{type(instrument).__name__} is no instrument: subclass Contract and give its parts"
                )
            years.append(expiry := instrument.years(market))
            try:
                seen[row] = instrument = instrument.seen_in(market)
                own = instrument.parts(market, expiry)
            except InvalidInput as refusal:
                own, errors[row] = [Line(expiry, 0.0, 0.0)], Notice(code=refusal.code, message=refusal.detail)
            counts.append(len(own))
            for part in own:
                parts, owners = by_kind.setdefault(type(part), ([], []))
                parts.append(part)
                owners.append(row)
        sizes, is_vanilla = np.array(counts, dtype=np.intp), np.zeros(len(counts), dtype=bool)
        holdings = {
            kind: Holding(kind.table(parts), np.array(owners), np.array([part.weight for part in parts]))
            for kind, (parts, owners) in by_kind.items()
        }
        if (options := holdings.get(Option)) is not None:
            is_vanilla[options.owner] = (options.weight == 1.0) & (sizes[options.owner] == 1)
        return cls(seen, np.array(years), sizes == 0, is_vanilla, list(holdings.values()), errors)

    @classmethod
    def _of_options(cls, patterns: Self, rows: Tabled[Contract]) -> Self:
        """Calls and puts that differ from their patterns in their strikes alone."""
        codes, options = rows.codes, cast(Vanillas, patterns.holdings[0].parts)
        options = replace(options[codes], strike=rows.filled("strike", options.strike))
        holding = Holding(options, np.arange(codes.size), np.ones(codes.size))
        return cls(
            rows, patterns.years[codes], patterns.is_held[codes], patterns.is_vanilla[codes], [holding]
        )

    def __len__(self) -> int:
        return self.years.size

    @cached_property
    def is_american(self) -> Bools:
        """Whether each has a part that can be exercised early."""
        result = np.zeros(len(self), dtype=bool)
        for holding in self.holdings:
            result[holding.owner[holding.parts.is_american]] = True
        return result

    def obstacles(self, underlying: str | None) -> dict[int, Notice]:
        """By row, why an instrument cannot be valued on that underlying."""
        found = column_of(self.instruments, lambda each: each.obstacle(underlying), object)
        return {row: found[row] for row in found.nonzero()[0].tolist()}

    def is_live(self, market: Market) -> Bools:
        """Whether each still has time to run, and so needs a model."""
        return np.asarray((self.years > market.now) & ~self.is_held)

    def holdings_of(self, chosen: Bools) -> list[Holding]:
        """The parts of the chosen instruments."""
        kept = [each if (rows := chosen[each.owner]).all() else each[rows] for each in self.holdings]
        return [each for each in kept if each.owner.size]

    def levels(self, market: Market) -> Floats:
        """The price of what each is written on: the spot, or its own future."""
        return np.where(np.isfinite(self.years), market.level(self.years.clip(max=1e3)), market.spot)

    def price_bounds(self, market: Market, rows: Indices) -> Floats:
        """Rows: the least and the most that those live rows can be worth."""
        paid = np.array([self.instruments[row].payoff_bounds() for row in rows.tolist()]).reshape(-1, 2)
        return np.asarray(paid.T * market.discount(self.years[rows]))

    def after_visiting(self, market: Market, rows: Indices) -> Self:
        """With those rows' instruments as that market leaves them: a barrier that it touches stays touched."""
        instruments, levels = list(self.instruments), self.levels(market)
        for row in rows.tolist():
            instruments[row] = instruments[row].after_visiting(float(levels[row]))
        return replace(self, instruments=instruments)

    def settlements(self, rows: Indices, levels: Floats) -> Floats:
        """What those rows pay at `levels[spot, row]`, and its slope, as `(2, spots, rows)`."""
        paid = [self.instruments[row].settlement(levels[:, row]) for row in rows.tolist()]
        return np.array(paid).reshape(rows.size, 2, len(levels)).transpose(1, 2, 0)


def with_americans_as_claims(holdings: Sequence[Holding]) -> list[Holding]:
    """American calls and puts as claims: a grid that is fixed in spot can be read at any spot."""
    result = []
    for each in holdings:
        if isinstance(options := each.parts, Vanillas) and (early := options.is_american).any():
            result += [each[~early], replace(each[early], parts=Claims.american(options[early]))]
        else:
            result.append(each)
    return [each for each in result if each.owner.size]
