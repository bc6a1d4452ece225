"""The martingale check: whether the mean of each deflated claim stays at today's price, and what to do if not."""

import math
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import first_few, plural
from solvers.engine.comparisons import FAILED, INCONCLUSIVE, MOST_UNMET, Comparisons
from solvers.engine.event_worth import EventWorth
from solvers.engine.simulation import Simulation
from solvers.engine.tally import Tally
from solvers.engine.traded import claim_name, takes_either_sign, traded_claims

#: From this spread of the logarithm on, a shortfall under twice what is allowed may still be bad luck.
_SKEWED = 0.75
_SMALLEST_STDERR = 1e-14


class MartingaleCheck:
    """The check of one run. `summary` goes into the JSON.

    `claims` are those that are checked at every saved time, and `errors` and `stderrs` are theirs: (times, claims).
    Others are checked only when an estimate reads them.
    """

    def __init__(self, simulation: Simulation, tally: Tally) -> None:
        self._plan = simulation.plan
        schedule = self._plan.schedule
        system = self._plan.system
        # Today's prices come from the exact curve even if the run projects it, so that the projection's error shows.
        exact = system if system.today.exact else self._plan.model._carrying("exact").system(system.horizon)
        exact.starts = system.starts
        curves = 1 if system.starts is None else system.starts.shape[1]
        start = exact.view_of_start(paths=curves)

        at_saves = start.martingales(schedule.due) | traded_claims(start)
        groups = [("martingales", schedule.saved.tolist(), at_saves)]
        groups += [(f"priced {time!r}", [time], start.martingales(dates)) for time, dates in simulation.priced.items()]
        #: The time and the claim of each comparison.
        self._labels: list[tuple[float, str]] = []
        columns = []
        for total, times, claims in groups:
            if not claims:
                continue
            moments = tally.over_runs(total, simulation.sampler.replicates)
            prices = np.tile([values[:curves].mean() for values in claims.values()], len(times))
            columns.append([prices, moments.mean.ravel(), moments.stderr.ravel(), moments.sd.ravel()])
            self._labels += [(time, claim) for time in times for claim in claims]
        prices, means, stderrs, deviations = np.hstack(columns)
        self._traded = {claim_name(name): name for name, start in system.layout.variables.items() if start.traded}
        dates = np.concatenate([schedule.due, *simulation.priced.values()])
        worth = EventWorth(simulation, dates.max(initial=0))
        of_bonds = worth.of_bonds()
        of_traded = {claim: worth.of_variable(name) for claim, name in self._traded.items()}
        signed = {claim for claim, name in self._traded.items() if takes_either_sign(system, name)}
        self._compared = Comparisons(
            prices,
            means,
            stderrs,
            deviations,
            self._plan.paths,
            simulation.sampler.replicates,
            random=system.random,
            event_worths=np.array([of_traded.get(claim, of_bonds) for _, claim in self._labels]),
            signed=np.array([claim in signed for _, claim in self._labels]),
        )

        self.claims = list(at_saves)
        shape = (len(schedule.saved), len(self.claims))
        self.errors = self._compared.errors[: math.prod(shape)].reshape(shape)
        self.stderrs = stderrs[: math.prod(shape)].reshape(shape)
        self._worst = self._find_worst()
        self.summary = self._summary(dates)

    def _find_worst(self) -> int:
        """The comparison that decides the verdict."""
        compared = self._compared
        sizes = np.abs(compared.errors)
        if compared.failed.any():
            # Bonds that fail show a wrong deflator, which would explain a variable that fails too.
            others = compared.failed & np.array([claim not in self._traded for _, claim in self._labels])
            return int(np.where(others if others.any() else compared.failed, sizes, -1).argmax())
        if compared.carried.any():
            return int(np.where(compared.carried, compared.spreads, -1).argmax())
        if compared.excused.any():
            return int(np.where(compared.excused, sizes, -1).argmax())
        if compared.inconclusive.any():
            return int(np.where(compared.inconclusive, compared.weakness, -1).argmax())
        return int((sizes / compared.allowed).argmax())

    def _summary(self, dates: Array) -> dict[str, Any]:
        compared = self._compared
        time, claim = self._labels[self._worst]
        error = float(compared.errors[self._worst])
        stderr = float(compared.stderrs[self._worst])
        inconclusive = compared.verdict == INCONCLUSIVE
        return {
            "verdict": compared.verdict,
            "passed": compared.verdict != FAILED,
            "claim": claim,
            "time": time,
            "error": error,
            "stderr": stderr,
            "stderrs": error / stderr if stderr > _SMALLEST_STDERR else None,
            "dates": np.unique(dates.round(9)),
            "comparisons": len(self._labels),
            "inconclusive": int(compared.inconclusive.sum()),
            "reason": f"{self._why_inconclusive()}. {self._more_paths()}" if inconclusive else None,
            "paths_needed": compared.paths_needed() if inconclusive else None,
            "unchecked_variables": [name for name, own in self._plan.system.layout.variables.items() if not own.traded],
        }

    def _why_inconclusive(self) -> str:
        compared = self._compared
        time, claim = self._labels[self._worst]
        if compared.too_few_paths:
            return f"The run has only {plural(compared.paths, 'path')}, and so no standard error to rely on"
        if not np.isfinite(compared.means[self._worst]):
            return f"At t = {time:g} the mean of the {claim} is not a finite number"
        if compared.carried[self._worst]:
            return f"At t = {time:g} a few paths carry the mean of the {claim}"
        if compared.excused[self._worst]:
            return (
                f"At t = {time:g} the {claim} is further from its price than its standard error explains. Events that "
                "too few paths met could do that, and so could a wrong drift or long steps"
            )
        if (of_events := compared.unmet_events[self._worst]) > MOST_UNMET:
            return f"At t = {time:g} events that no path met could move the {claim} by {of_events:.0%} of its notional"
        if (unmet := compared.unmet[self._worst]) > MOST_UNMET:
            return f"At t = {time:g} the {claim} is so skewed that its mean may fall {100 * unmet:.0f}% short by chance"
        share = compared.relative_stderrs[self._worst]
        whole = "its price" if compared.prices[self._worst] else "one unit of currency"
        return f"At t = {time:g} the standard error of the {claim} is {share:.{0 if share >= 0.1 else 1}%} of {whole}"

    def _more_paths(self) -> str:
        needed = self._compared.paths_needed()
        if needed is None:
            return (
                "No practical number of paths is likely to settle it: shorten the horizon, or check the size of the "
                "volatilities and prices of risk."
            )
        return f"Take more paths: about {needed:,} should settle it."

    def warnings(self, after_others: bool) -> list[str]:
        """`after_others` says whether the diagnostics have warned already, of something that may be the cause."""
        compared = self._compared
        if compared.verdict == FAILED:
            return [self._failure(after_others)]
        if compared.carried.any():
            return [
                f"The martingale check is inconclusive. {self._why_inconclusive()}, so means and standard errors of "
                f"such deflated values cannot be trusted. {self._more_paths()}"
            ]
        return []

    def _failure(self, after_others: bool) -> str:
        worst = self.summary
        size = f" ({abs(worst['stderrs']):.1f} standard errors)" if worst["stderrs"] else ""
        return (
            f"The martingale check fails: at t = {worst['time']:g} the mean of the {worst['claim']} is "
            f"{worst['error'] * 1e4:+.2f} bp from today's price{size}. {self._remedy(after_others)}"
        )

    def _remedy(self, after_others: bool) -> str:
        """What to do about a failure, by its likeliest cause."""
        compared = self._compared
        system = self._plan.system
        worst = self._worst
        if compared.errors[worst] < 0 and any("gop" in field.tree.names for field in system.fields):
            return (
                "Coefficients depend on the portfolio, so benchmarked prices may be strict local martingales, whose "
                "mean falls. That is no error, if more steps leave it unchanged."
            )
        marginal = (
            compared.falls_short & (compared.spreads > _SKEWED) & (np.abs(compared.errors) < 2 * compared.allowed)
        )
        luck = ""
        if marginal[compared.failed].all():
            luck = (
                "The claim is skewed, so this may be sampling noise: take more paths, or another seed. If the error "
                "stays, it is real. "
            )
        return luck + self._remedy_of_real_error(after_others)

    def _remedy_of_real_error(self, after_others: bool) -> str:
        system = self._plan.system
        if self.summary["claim"] in self._traded:
            failing = (claim for (_, claim), failed in zip(self._labels, self._compared.failed) if failed)
            names = first_few((repr(self._traded[claim]) for claim in dict.fromkeys(failing)), 6)
            return (
                f"No other claim fails, so check the drift of {names}. An asset that pays nothing earns the short "
                "rate, plus each volatility times its price of risk, less the mean of its jumps. If it pays an income, "
                "leave traded out. If the drift is right, take more steps."
            )
        if system.unpaid:
            return (
                "The model has a flow of your own or a given path, for which no drift is derived. Check that it "
                "leaves the mean of this claim alone. If it does, take more steps."
            )
        if self._plan.given is not None:
            return (
                "The run follows the increments that you gave. Check that they are independent and normal, with mean "
                "0 and the step's length as their variance. If they are, take more steps or a finer mesh."
            )
        advice = "Prices carry a discretisation error of about this size: take more steps or a finer mesh."
        if self._plan.scheme.method == "positive":
            return f"{advice} What the limiter adds is part of it."
        if not system.today.exact:
            return (
                f'{advice} The projection of the initial curve is part of it, which [space] initial = "exact" removes.'
            )
        if after_others:
            return "The warning before this one is the likely cause; otherwise take more steps or a finer mesh."
        return advice
