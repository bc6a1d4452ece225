"""What every run reports on itself: norms, negative rates, the martingale check and reads near the mesh's end."""

from functools import cache, partial
from typing import Any

import numpy as np

from hbeta.arrays import Array
from solvers.conditions.guard import cause_of_disorder, cause_of_negative_rates
from solvers.conditions.lipschitz import PARTS
from solvers.engine.below_zero import chance_below_zero
from solvers.engine.martingale import MartingaleCheck
from solvers.engine.plan import Plan
from solvers.engine.reads import read_by_coefficients
from solvers.engine.recorder import first_negative
from solvers.engine.schedule import clear_of_the_end
from solvers.engine.simulation import Simulation
from solvers.engine.tally import Moments, Tally


def reach_warnings(plan: Plan, saves: bool) -> list[str]:
    """A run that `saves` its curves reads those too."""
    schedule, system, horizon = plan.schedule, plan.system, plan.settings.horizon
    axis, reads = system.layout.axis, [(f"The estimate {r.name!r}", r.time, r.reach) for r in plan.reads]
    if saves and schedule.maturities.max(initial=0) > max(clear_of_the_end(axis, horizon, 0.5), 0) + 1e-9:
        reads.append(("The saved curve", horizon, schedule.maturities[-1]))
    reads += [(f"The coefficient {label}", horizon, x) for label, x in read_by_coefficients(system)]
    reads.append(("The run", horizon, 0.0))
    held = "The curve is"
    if system.today.exact and not system.today.initial.held:
        if not system.fields and not system.flows:
            return []
        held = "What the curve has moved by is"
        reads = [read for read in reads if read[1] > 0]
    found: dict[str, str] = {}
    for what, time, x in sorted(reads, key=lambda read: -read[1] - read[2]):
        if x > clear_of_the_end(axis, time) + 1e-9 and (x > 0 or not found):
            found.setdefault(
                what,
                (
                    f"{what} reads maturity {x:g} at t = {time:g}, {'past' if x > axis.end - time else 'near'} the "
                    f"mesh's end, which by then has moved in from {axis.end:g} to {axis.end - time:g}. {held} only "
                    f"continued as a constant there. Extend [space] maturity by two or more cells beyond {x + time:g}."
                ),
            )
    return list(found.values())


class Diagnostics:
    """`summary` goes into the JSON, and `series` into the result file."""

    def __init__(self, simulation: Simulation, tally: Tally) -> None:
        self._simulation, self._tally = simulation, tally
        self.warnings: list[str] = []
        self.claims: list[str] = []
        share = tally.sums["negative"] / tally.sums["runs"].sum()
        norm, largest = self._moments("norm").mean[:, 0], tally.maxima["norm"][:, 0]
        self.series: dict[str, tuple[tuple[str, ...], Array, str]] = {
            "norm_mean": (("time",), norm, "mean H_beta norm"),
            "norm_max": (("time",), largest, "largest H_beta norm"),
            "lowest_rate": (("time",), tally.minima["rate"], "lowest rate on any path so far"),
            "share_below_zero": (("time",), share, "share of paths that have been below zero at a step"),
        }
        first = self._first_negative()
        cause = first["cause"] if first else None
        self.summary: dict[str, Any] = {
            "time": simulation.plan.schedule.saved.tolist(),
            "norm": {"mean": norm.tolist(), "max": largest.tolist()},
            "lowest_rate": float(tally.minima["rate"][-1]),
            "share_below_zero": float(share[-1]),
            "chance_below_zero": chance_below_zero(simulation, tally, cause),
            "first_negative": first,
            "lipschitz": self._lipschitz(),
            **self._constraints(),
            "martingale": self._martingale() if "martingales" in tally.by_run else None,
        }

    def _moments(self, name: str) -> Moments:
        return self._tally.over_runs(name, self._simulation.sampler.replicates)

    def _first_negative(self) -> dict[str, Any] | None:
        if "negative" not in self._tally.earliest:
            return None
        first = first_negative(self._tally)
        system = self._simulation.plan.system
        from_the_start = system.starts is not None and first.time == 0
        cause = {"cause": "initial curve"} if from_the_start else cause_of_negative_rates(system)
        return {
            "time": first.time,
            "path": first.path,
            **system.tracked.lowest_place(first.curves),
            **cause,
        }

    def _lipschitz(self) -> dict[str, Any] | None:
        largest = self._tally.maxima.get("lipschitz")
        if largest is None:
            return None
        for part, values in zip(PARTS, largest.T):
            self.series[f"lipschitz_{part}"] = (("time",), values, f"largest Lipschitz constant of the {part}")
        return {"paths": self._simulation.tracked, **dict(zip(PARTS, largest.T))}

    def _martingale(self) -> dict[str, Any]:
        check = MartingaleCheck(self._simulation, self._tally)
        self.claims = check.claims
        self.series["martingale_error"] = (("time", "claim"), check.errors, "mean discounted price less today's")
        self.series["martingale_stderr"] = (("time", "claim"), check.stderrs, "standard error of martingale_error")
        self.warnings += check.warnings(after_others=bool(self.warnings))
        return check.summary

    def _constraints(self) -> dict[str, Any]:
        constraints, found = self._simulation.plan.system.constraints, {}
        explained = cache(partial(cause_of_disorder, self._simulation.plan.system))
        for k, constraint in enumerate(constraints):
            means = self._moments("gauges").mean
            mean, share = means[np.abs(means[:, k]).argmax(), k], means[:, len(constraints) + k].max()
            found[constraint.name] = {
                "share": float(share),
                "mean": float(mean),
                "max": self._tally.maxima["gauges"][:, k].max(),
            }
            warns, cause = abs(mean) > constraint.tolerance, ""
            if constraint.explained_by and (warns or share > 0):
                found[constraint.name]["cause"] = cause = explained(constraint.explained_by)
            if warns:
                said = constraint.warning.format(share=f"{100 * share:.3g}%", mean=f"{mean:.2g}")
                self.warnings.append(f"{said} {cause}." if cause else said)
        return found
