"""A run of three batches, which `test_processes.py` makes both in its own process and in others.

`python small_run.py stall RESULT` stops after its first batch and waits to be killed. `python small_run.py resume
RESULT` finishes that run. Each prints one line of JSON.
"""

import json
import sys
from pathlib import Path

from solvers import Case
from solvers.compiled import cache

#: Its volatilities read the curve, so it needs generated kernels as well as those that every model has.
FILE = Path(__file__).parent.parent / "cases" / "local-vol.toml"
SMALL = {"sampling.paths": 10_000, "time.steps": 4, "output.maturities": [0, 2], "output.save": 2}


def solve_small_case(**options):
    return Case.load(FILE, SMALL).solve(threads=1, **options)


def report(**more):
    print(json.dumps({"bounds_checked": cache.CHECKED, "compiled": cache.compiled, **more}), flush=True)


def stall(done, total):
    """The first batch is in the checkpoint by the time that progress is told of it."""
    report()
    sys.stdin.read()
    sys.exit("This process should have been killed.")


if __name__ == "__main__":
    action, out = sys.argv[1:]
    if action == "stall":
        solve_small_case(out=out, progress=stall)
    else:
        report(summary=solve_small_case(out=out, resume=True).summary)
