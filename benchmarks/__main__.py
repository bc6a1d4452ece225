"""python -m benchmarks [PART ...] runs all the parts, those named, or the quick ones. The plot goes to build/."""

import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    calibration,
    defaults,
    exercise,
    hull_white,
    multilevel,
    open_equation,
    orders,
    peak,
    precision,
    ratings,
    release,
    same_scheme,
    scaling,
    sensitivities,
)

PLOT = Path("build/work-precision.png")
PARTS = {
    "precision": lambda: precision.run(PLOT),
    "same-scheme": same_scheme.run,
    "hull-white": hull_white.run,
    "open-equation": open_equation.run,
    "peak": peak.run,
    "defaults": defaults.run,
    "scaling": scaling.run,
    "multilevel": multilevel.run,
    "orders": orders.run,
    "sensitivities": sensitivities.run,
    "calibration": calibration.run,
    "exercise": exercise.run,
    "bounds": exercise.bounds,
    "ratings": ratings.run,
    "efficiency": release.efficiency,
    "start-up": release.start_up,
}

if sys.argv[1:] == ["quick"]:
    PARTS = {"quick": lambda: [*precision.run(PLOT, quick=True), *release.efficiency(seeds=2)]}
if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {min(unknown)!r}. Choose from: {', '.join(PARTS)}.")
PLOT.parent.mkdir(exist_ok=True)
with threadpool_limits(1):
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}")
        for what, figure, ratio in PARTS[part]():
            print(f"  {what:68}{figure:>28}  {ratio}", flush=True)
