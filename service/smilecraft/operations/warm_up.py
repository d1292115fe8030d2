"""Compile every kernel, or load it from the cache, before any request needs it."""

import numpy as np
from threadpoolctl import threadpool_limits

from smilecraft.engines.diffusion import ConstantDiffusion
from smilecraft.engines.step_means import StepMeans
from smilecraft.engines.values import EVERYTHING
from smilecraft.market.columns import Vanillas
from smilecraft.market.inputs import MarketInputs
from smilecraft.market.instants import DEFAULT_TIMEZONE, resolve
from smilecraft.models.catalog import DEFAULT_SPEC
from smilecraft.models.cev import CevSpec
from smilecraft.models.fitting import fit_model
from smilecraft.pricing.risk import RiskRequest, measure_risk
from smilecraft.snapshots.build import build_snapshot
from smilecraft.snapshots.filters import Filters
from smilecraft.snapshots.simulated import SPOT, simulated_quotes


def warm_up() -> None:
    """Run a tiny chain through each compiled path, and keep BLAS to one thread in this process."""
    # The matrices here are small: more threads only take cores from other requests and workers.
    threadpool_limits(1)
    as_of = resolve("2025-01-02", DEFAULT_TIMEZONE)
    snapshot = build_snapshot("WARM", as_of, MarketInputs(spot=SPOT), simulated_quotes(as_of, (30, 60), 4.0))
    model = fit_model(DEFAULT_SPEC, snapshot, Filters()).model
    model.vanillas(model.market, Vanillas.of(0.1, SPOT, False, True), EVERYTHING)
    put = {"kind": "vanilla", "right": "put", "strike": SPOT, "expiry": "2025-02-03", "exercise": "american"}
    measure_risk(model, RiskRequest.model_validate({"positions": [{"instrument": put}]}))
    StepMeans(model.market, ConstantDiffusion(0.2)).over(*np.ones((4, 1)))
    fit_model(CevSpec(kind="cev", beta=0.5), snapshot, Filters())
