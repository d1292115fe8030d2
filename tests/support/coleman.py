"""The simulation of Coleman, Kim, Li and Verma (2000), and what it should give."""

import json

from tests.support.needs import ROOT

COLEMAN = json.loads((ROOT / "examples" / "coleman_simulation.json").read_text())
# Table 1 of Coleman, Kim, Li and Verma (2000), recomputed independently on 20,000 paths, for 52, 104
# and 365 rebalances. The spline was not run at 104, where the exact model's figure stands in.
TABLE_1 = {
    "constant": (0.1127, 0.0984, 0.0863),
    "implied": (0.1236, 0.1108, 0.0981),
    "exact": (0.0781, 0.0548, 0.0296),
    "spline": (0.0782, 0.0548, 0.0297),
    "constant gamma": (0.0243, 0.0233, 0.0229),
    "implied gamma": (0.0251, 0.0243, 0.0240),
    "exact gamma": (0.0070, 0.0040, 0.0015),
    "spline gamma": (0.0070, 0.0040, 0.0018),
}


def allowance(figure):
    return 0.04 * figure + 0.0005
