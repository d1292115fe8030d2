"""How closely `local_vol` fits real markets, with default settings, through the real server.

python -m benchmarks.fits [panels] [tables]
"""

import sys

import numpy as np

from benchmarks.measuring import print_table, scratch_server
from tests.support.needs import market_data
from tests.support.panels import (
    SPX_2013,
    SPX_2026,
    SPY_2013,
    panel_days,
    repriced,
    share_inside,
    snapshot_request,
    table_errors,
)


def panels():
    rows = []
    with scratch_server() as server:
        for panel in (SPX_2026, SPX_2013, SPY_2013):
            days = []
            for chain in panel_days(panel):
                surface, (bids, asks, prices) = repriced(server.client, snapshot_request(chain))
                with_locked = np.mean((bids <= prices) & (prices <= asks))
                days.append(
                    (
                        share_inside(bids, asks, prices),
                        with_locked,
                        bids.size,
                        surface["fit"]["seconds"],
                        surface["fit"]["converged"],
                    )
                )
            inside, with_locked, quotes, seconds, converged = np.array(days).T
            shares = (f"{share:.2%}" for share in (inside.mean(), inside.min(), with_locked.mean()))
            rows.append(
                (
                    panel,
                    len(days),
                    int(converged.sum()),
                    f"{quotes.mean():,.0f}",
                    *shares,
                    f"{seconds.mean():.3f}",
                    f"{seconds.max():.3f}",
                )
            )
    print_table(
        [
            "Panel",
            "Days",
            "Converged",
            "Quotes",
            "Inside",
            "Worst day",
            "Counting locked quotes",
            "Fit s",
            "Slowest",
        ],
        rows,
    )


def tables():
    rows = [
        (path.stem, *(f"{1e4 * error:.2f}" for error in table_errors(path)))
        for path in sorted(market_data("tables").iterdir())
    ]
    print_table(["Table", "Our mean error, bp of vol", "Andreasen-Huge at its best"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["panels", "tables"]:
        {"panels": panels, "tables": tables}[name]()
