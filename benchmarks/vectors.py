"""Whether the inner loops vectorise, read from the machine code. For x86-64.

    python -m benchmarks.vectors [all]

It compiles every kernel afresh, which takes a minute: cached code has no listing.
"""

import os
import re
import sys
import tempfile

from benchmarks.measuring import print_table
from smilecraft.numerics.maths import implied_vols, tridiagonal
from smilecraft.numerics.pde import backward, claims, forward, slice_fit
from smilecraft.operations.warm_up import run_every_kernel

SWEEPS = [
    forward._stage,
    backward._step_at_edge,
    claims._step_held,
    tridiagonal.solve,
    tridiagonal.solve_above_floor,
    slice_fit._normal_equations,
    implied_vols._solve,
]
ARITHMETIC = re.compile(r"\tv?(?:add|sub|mul|div|max|min|sqrt|fn?m(?:add|sub)\d+)([ps])d\t.*%([xyz]mm)")


def innermost_loops(listing):
    """The lines from a label to a jump back to it, with no other loop between. The kernel's own code comes first."""
    lines, labels, last_end = listing.split(".Lfunc_end0:")[0].splitlines(), {}, -1
    for index, line in enumerate(lines):
        if line.startswith(".LBB"):
            labels[line.split(":")[0]] = index
        elif line.startswith("\tj") and labels.get(line.split()[-1], -1) > last_end:
            yield lines[labels[line.split()[-1]] : index]
            last_end = index


def row(kernel, signature):
    loops = [
        loop for loop in innermost_loops(kernel.inspect_asm(signature)) if ARITHMETIC.search("\n".join(loop))
    ]
    found = [ARITHMETIC.findall("\n".join(loop)) for loop in loops]
    packed = [register for loop in found for kind, register in loop if kind == "p"]
    return (
        f"{kernel.py_func.__module__.split('.')[-1]}.{kernel.__name__}",
        "".join(str(getattr(each, "ndim", "L" if str(each) == "Lanes" else "·")) for each in signature),
        len(loops),
        sum(any(kind == "p" for kind, _ in loop) for loop in found),
        len(packed),
        sum(map(len, found)) - len(packed),
        max(packed, default=""),
        sum("\tcall" in line for loop in loops for line in loop),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        run_every_kernel()
    modules = [module for name, module in sys.modules.items() if name.startswith("smilecraft.numerics.")]
    everything = {
        each: None for module in modules for each in vars(module).values() if hasattr(each, "inspect_asm")
    }
    print_table(
        [
            "Kernel",
            "Arguments' dimensions",
            "Inner loops",
            "Vectorised",
            "Packed",
            "Scalar",
            "Widest",
            "Calls",
        ],
        [
            row(each, signature)
            for each in (everything if sys.argv[1:] else SWEEPS)
            for signature in each.signatures
        ],
    )
