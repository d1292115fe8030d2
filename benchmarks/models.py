"""Every model's error and time on a 2013 day and a 2026 day.

    python -m benchmarks.models [--year STEP]

Time is the CPU time of the whole request on one core: the fit, and repricing the quotes for its report.
With --year, every STEP-th day of 2013 is fitted under Dumas's filters as well.
"""

import argparse
import time

import numpy as np

from smilecraft.models.catalog import MODELS
from smilecraft.operations.warm_up import warm_up
from smilecraft.surfaces.surface import SurfaceRequest, build_surface
from tests.support.panels import SPX_2013, SPX_2026, panel_days, spx_2013_06_20

DUMAS = {"min_days": 6, "max_days": 100, "max_moneyness": 0.1}
FIVE_KNOTS = [0.6, 0.8, 1, 1.2, 1.4]
VARIANTS = {
    "spline": {
        "SP 1": {"spot_knots": FIVE_KNOTS},
        "SP 2": {"spot_knots": FIVE_KNOTS, "time_knots": [0, 1]},
        "cross-validated": {},
    },
    "quadratic": {form: {"form": form} for form in "123"} | {"implied spot": {"imply_spot": True}},
    "ad_hoc": {form: {"form": form} for form in ("switching", "moneyness")}
    | {"by vega": {"weights": "vega"}},
    "implied_asset": {"": {}, "Hull-White": {"scale_spot": False}, "by maturity": {"maturity_effect": True}},
    "bates": {"": {}, "Heston": {"jump_rate": 0}},
    "table": {},
}
SPECS = {
    f"{kind} {name}".strip(): {"kind": kind, **fields}
    for kind in MODELS
    for name, fields in VARIANTS.get(kind, {"": {}}).items()
}


def timed_fit(snapshot, spec, filters):
    request = SurfaceRequest(snapshot_id="benchmark", model=spec, filters=filters)
    began = time.process_time()
    report = build_surface(request, snapshot).summary.fit
    return report, time.process_time() - began


def one_day(title, snapshot, filters):
    print(
        f"\n{title}\n\n| Model | Quotes | RMSE | Vol RMSE, points | Inside spread | Seconds |\n{'|---' * 6}|"
    )
    for name, spec in SPECS.items():
        fit, seconds = timed_fit(snapshot, spec, filters)
        print(
            f"| {name} | {fit.quotes_used} | {fit.rmse:.3f} | {100 * fit.vol_rmse:.2f} | {fit.inside_spread:.1%} | {seconds:.3f} |"
        )


def whole_year(step):
    snapshots = [chain.snapshot() for chain in list(panel_days(SPX_2013))[::step]]
    print(f"\n{len(snapshots)} days of 2013 under Dumas's filters\n")
    print(f"| Model | Mean RMSE | Not converged | Median seconds | Most seconds |\n{'|---' * 5}|")
    for name, spec in SPECS.items():
        fits, seconds = zip(*(timed_fit(snapshot, spec, DUMAS) for snapshot in snapshots), strict=True)
        rmse, unfinished = np.mean([fit.rmse for fit in fits]), sum(not fit.converged for fit in fits)
        print(f"| {name} | {rmse:.3f} | {unfinished} | {np.median(seconds):.3f} | {max(seconds):.3f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--year", type=int, metavar="STEP")
    step = parser.parse_args().year
    warm_up()
    old = spx_2013_06_20().snapshot()
    # The first fits import SciPy.
    for spec in SPECS.values():
        timed_fit(old, spec, DUMAS)
    one_day("SPX, 2013-06-20, under Dumas's filters", old, DUMAS)
    one_day("SPX, 2013-06-20, the whole chain", old, None)
    one_day("SPX, 2026-08-10, the whole chain", next(panel_days(SPX_2026)).snapshot(), None)
    if step:
        whole_year(step)


if __name__ == "__main__":
    main()
