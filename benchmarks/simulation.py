"""Coleman's Table 1 at full size, beside an independent recomputation.

python -m benchmarks.simulation [SEED]
"""

import sys
import time

from smilecraft.backtests.simulation import SimulationRequest, SimulationStudy
from smilecraft.backtests.study import History
from smilecraft.operations.warm_up import warm_up
from tests.support.coleman import COLEMAN, TABLE_1, allowance


def main():
    warm_up()
    request = SimulationRequest(**COLEMAN | ({"seed": int(sys.argv[1])} if sys.argv[1:] else {}))
    began = time.process_time()
    result = SimulationStudy(request, History([], None)).run()
    seconds, used = time.process_time() - began, []
    print(
        "| Strategy | Rebalances | Ours | Standard error | Recomputed | Share of allowance |\n"
        + "|---" * 6
        + "|"
    )
    for row in result.rows:
        expected = TABLE_1[row.strategy][request.rebalances.index(row.rebalances)]
        used.append(abs(row.relative_mean_abs - expected) / allowance(expected))
        print(
            f"| {row.strategy} | {row.rebalances} | {row.relative_mean_abs:.4f} | {row.standard_error:.5f} "
            f"| {expected:.4f} | {used[-1]:.0%} |"
        )
    print(f"{sum(share <= 1 for share in used)} of {len(used)} cells are within 4% plus 0.0005.")
    print(f"{request.paths} paths took {seconds:.1f} s of CPU.")


if __name__ == "__main__":
    main()
