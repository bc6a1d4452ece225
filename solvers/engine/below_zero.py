"""The chance that a rate is negative at some time, between steps too, from a run's totals.

It is the share of all paths that were seen below zero, plus what following the first paths between their steps adds
to the share among those.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hbeta.arrays import Array
from solvers.conditions.guard import Proof, proof_of_nonnegative_rates
from solvers.engine.crossings import MOST_FOLLOWED
from solvers.engine.dips import chance_in_dips
from solvers.engine.recorder import FOLLOWED, SEEN_BELOW, first_negative
from solvers.engine.simulation import Simulation
from solvers.engine.tally import Tally, jackknife
from solvers.engine.trial_states import trial_states
from solvers.noise.noise import Noise

#: No figure is given if its error from the steps is clearly more than this share of it.
_MOST_ERROR = 0.2
#: Nor if a rate forgets its shocks by more than exp(-this) in a step, since it is then no Brownian bridge.
_MOST_REVERSION = 0.75
#: Nor if the curves jump more often than this in a step, since too many dips then lie wholly inside one.
_MOST_JUMPS = 0.5
#: The variance that a followed path adds is about this share of the chance, which stands in where that is rare.
_VARIANCE_OF_RARE = 0.25
#: A chance under this is nil for any purpose, however roughly it is known.
_NEGLIGIBLE = 1e-6
#: A figure is given, with a caveat, if dips in today's curves could add no more than this to it.
_MOST_IN_DIPS = 1e-4
#: An error of order 1/2, as small jumps can leave, is this many times the change that doubling the steps makes.
_HALF_ORDER = 1 / (math.sqrt(2) - 1)
#: A proof that rates stay nonnegative is not relied on if more than this share of the paths goes below zero.
_MOST_AGAINST_PROOF = 0.25


class _Followed(NamedTuple):
    """The totals of the followed paths, with one entry for each group of paths."""

    counts: Array
    #: What following adds to the number that were seen below zero.
    added: Array
    #: How much more that is than at half the resolution.
    changes: Array


def _known(
    mean: float, stderr: float | None, reason: str | None = None, discretisation: float | None = None
) -> dict[str, Any]:
    return {"mean": mean, "stderr": stderr, "discretisation": discretisation, "reason": reason}


def _unknown(reason: str) -> dict[str, Any]:
    return {"mean": None, "stderr": None, "discretisation": None, "reason": reason}


def chance_below_zero(simulation: Simulation, tally: Tally, cause: str | None) -> dict[str, Any]:
    """The diagnostic's JSON. `reason` says why the figure is missing, approximate or not what the paths show.

    `cause` is why rates were seen below zero: "initial curve", "model", "discretisation", "cutoff" or "undecided". It
    is None if none were.
    """
    if settled := _without_the_paths(simulation, tally, cause):
        return settled
    if simulation.crossings.followed_paths:
        return _between_the_steps(simulation, tally, cause)
    return _at_the_steps(simulation, tally)


def _without_the_paths(simulation: Simulation, tally: Tally, cause: str | None) -> dict[str, Any] | None:
    """The answer where a count of the paths would mislead, or None if they can be counted.

    A negative start is certain whatever follows. A user's own flow comes next, since it voids every proof.
    """
    plan = simulation.plan
    crossings = simulation.crossings
    if cause == "initial curve" and plan.system.starts is None:
        return _known(1.0, 0.0)
    if crossings.own_flows:
        return _unknown(
            f"Your own flow {crossings.own_flows[0]!r} may move the curves, and what it does between steps is not "
            "known. If it leaves them alone, give it moves_curves = False"
        )
    if cause == "discretisation":
        if tally.sums["negative"][-1] > _MOST_AGAINST_PROOF * tally.sums["runs"].sum():
            return _unknown("The conditions say that it is 0, but too many paths disagree. Refine the steps and mesh")
        return _known(0.0, 0.0, "The model stays nonnegative, and only its discretisation does not")
    if cause == "cutoff":
        return _by_proof(
            proof_of_nonnegative_rates(plan.system),
            "The model stays nonnegative, and only the Brownian motion that stands in for its small jumps does not",
        )
    if plan.scheme.method == "positive":
        if proof := proof_of_nonnegative_rates(plan.system):
            return _by_proof(proof)
        return _unknown("The positive scheme hides any crossing, and the model is not proved to have none. Use strang")
    if cause and _falls_without_noise(simulation, tally, cause):
        return _unknown(
            "Rates fall below zero where their volatility vanishes. An error of the steps does that, even on short "
            "ones, and cannot be told from a fall that the model makes"
        )
    return None


def _at_the_steps(simulation: Simulation, tally: Tally) -> dict[str, Any]:
    """The share of the paths that were seen below zero, for a model whose noise cannot take a rate there."""
    share, shares = _seen_share(tally, simulation.sampler.replicates)
    if not 0 < share < 1:
        return _allowing_for_dips(simulation, _known(share, 0.0))
    stderr = math.sqrt(_independent_variance(simulation, share)) if shares is None else float(jackknife(shares))
    reason = "It is counted at the steps, since no noise moves a rate at zero"
    return _allowing_for_dips(simulation, _known(share, stderr, reason))


def _between_the_steps(simulation: Simulation, tally: Tally, cause: str | None) -> dict[str, Any]:
    """The share that was seen below zero, plus what the followed paths add between their steps."""
    plan = simulation.plan
    if plan.paths == 1 and plan.system.random:
        return _unknown("One path cannot show a chance. Take more paths")
    if len(plan.schedule.grid) <= 2:
        return _unknown("One step cannot show what happens within it. Take more steps")
    followed = _followed_totals(simulation, tally)
    if followed is None:
        return _unknown("The checkpoint is from a release that did not follow paths between steps. Run it afresh")
    # Close to zero, the mesh's own error can pass for a crossing in a model that has none.
    crossed = followed.added.any() or followed.changes.any()
    doubtful = crossed and cause is None and not simulation.crossings.steady
    if doubtful and (proof := proof_of_nonnegative_rates(plan.system)):
        return _by_proof(proof)
    mean, stderr = _estimate(simulation, tally, followed)
    return _allowing_for_steps(simulation, followed, mean, stderr)


def _independent_variance(simulation: Simulation, share: float) -> float:
    """The totals of a checkpoint that is older than this diagnostic lack the groups, so paths count as independent."""
    return share * (1 - share) / simulation.plan.paths


def _estimate(simulation: Simulation, tally: Tally, followed: _Followed) -> tuple[float, float]:
    """The chance and its standard error."""
    replicates = simulation.sampler.replicates
    count = simulation.crossings.followed_paths
    share, shares = _seen_share(tally, replicates)
    mean = float(np.clip(share + followed.added.sum() / followed.counts.sum(), 0, 1))
    samples = _left_out(followed.added, followed.counts, replicates) + (0 if shares is None else shares)
    variance = _independent_variance(simulation, share) if shares is None else 0.0
    stderr = math.sqrt(float(jackknife(samples)) ** 2 + variance)
    # A rare crossing may be met by none of the followed paths, which then all agree.
    of_rare = math.sqrt(_VARIANCE_OF_RARE * min(mean, 1 - mean) / count)
    return mean, max(stderr, min(of_rare, 1 / count))


def _allowing_for_steps(simulation: Simulation, followed: _Followed, mean: float, stderr: float) -> dict[str, Any]:
    """Withdraws or qualifies a figure if the steps or the cells are too long for it."""
    crossings = simulation.crossings
    scale = _HALF_ORDER if crossings.jumps else 1.0
    change = scale * abs(float(followed.changes.sum() / followed.counts.sum()))
    noise = scale * float(jackknife(_left_out(followed.changes, followed.counts, simulation.sampler.replicates)))
    if mean > _NEGLIGIBLE and (change - 2 * noise > _MOST_ERROR * mean or _reverts_within_a_step(simulation)):
        return _unknown("The steps or the cells are too long to tell what happens within them. Take more of them")
    if mean > _NEGLIGIBLE and (jumps := _jumps_in_a_step(simulation)) > _MOST_JUMPS:
        return _unknown(
            f"The curves jump about {jumps:.2g} times or more in a step, and a dip between two jumps is not seen. It "
            f"needs steps with under {_MOST_JUMPS:g} jumps each"
        )
    reason = None
    if crossings.jumps and mean > 0:
        reason = "It is approximate, and likely too low, since jumps are seen only at the ends of steps"
    elif change - 2 * noise > stderr:
        reason = "It is approximate, since it still changes with the steps or the cells"
    return _allowing_for_dips(simulation, _known(mean, stderr, reason, change + 2 * noise))


def _allowing_for_dips(simulation: Simulation, found: dict[str, Any]) -> dict[str, Any]:
    """Withdraws or qualifies a figure if today's curves dip between the places at which it was read."""
    hidden = chance_in_dips(simulation, max(found["mean"], _NEGLIGIBLE))
    if hidden <= max(found["stderr"], _NEGLIGIBLE):
        return found
    if found["mean"] == 0 and proof_of_nonnegative_rates(simulation.plan.system):
        return found
    if hidden > max(_MOST_ERROR * found["mean"], _MOST_IN_DIPS):
        return _unknown(
            "Today's curve dips between the maturities at which the paths are read, and a fall below zero there is "
            "not seen. Use cells that are narrower than the dip, wherever it passes before the horizon"
        )
    reason = "It is approximate, and likely too low, since today's curve dips between the maturities that are read"
    return found | {"reason": found["reason"] or reason}


def _by_proof(proof: Proof | None, reason: str | None = None) -> dict[str, Any]:
    """The chance where the paths cannot give it, and the positivity conditions may."""
    if proof and not proof.flags:
        return _known(0.0, 0.0, reason)
    return _unknown("The conditions say that it is 0, but rest on assumptions that are flagged; see hbeta check")


def _falls_without_noise(simulation: Simulation, tally: Tally, cause: str) -> bool:
    """Whether the first rate to fall below zero has no volatility at zero, and the model may not be to blame.

    The positivity conditions are about all curves. A model such as Cox, Ingersoll and Ross's breaks them, and yet
    stays nonnegative from its own initial curve, so their verdict alone does not show that the fall is real.
    """
    system = simulation.plan.system
    crossings = simulation.crossings
    time, _, curves = first_negative(tally)
    if time == 0:
        return False
    if not crossings.diffuses:
        return bool(system.factors) and cause != "model"
    if crossings.steady:
        return False
    state = system.start()
    state.data[: len(curves)] = curves[:, None]
    rows = np.full(state.paths, curves.argmin())
    with np.errstate(all="ignore"):
        volatilities = np.nan_to_num(crossings.volatilities(state, time))
        return bool(np.isinf(crossings.stretch(state, volatilities, rows, time)[0]))


def _left_out(sums: Array, counts: Array, replicates: int) -> Array:
    """The means with each replicate left out in turn, from the sums and counts of the groups of paths."""
    sums = sums.reshape(-1, replicates).sum(axis=0)
    counts = counts.reshape(-1, replicates).sum(axis=0)
    with np.errstate(all="ignore"):
        return np.asarray((sums.sum() - sums) / (counts.sum() - counts))


def _seen_share(tally: Tally, replicates: int) -> tuple[float, Array | None]:
    """The share of paths that were seen below zero, and its jackknife samples if all batches have given theirs."""
    runs = tally.sums["runs"].sum()
    if SEEN_BELOW in tally.sums:
        counts, seen = tally.sums[SEEN_BELOW]
        if counts.sum() == runs:
            return float(seen.sum() / runs), _left_out(seen, counts, replicates)
    return float(tally.sums["negative"][-1] / runs), None


def _followed_totals(simulation: Simulation, tally: Tally) -> _Followed | None:
    """The totals of the followed paths. If a checkpoint lacks some, those few paths are simulated again."""
    count = simulation.crossings.followed_paths
    totals = tally.sums.get(FOLLOWED)
    if totals is not None and _Followed(*totals).counts.sum() == count * len(simulation.plan.programs):
        return _Followed(*totals)
    if count > MOST_FOLLOWED:
        return None
    again = Tally()
    for first in range(0, count, simulation.batch_size):
        size = min(simulation.batch_size, simulation.plan.paths - first)
        again.add(simulation.record(Noise(simulation.sampler, first, size)).tally)
    return _Followed(*again.sums[FOLLOWED])


def _jumps_in_a_step(simulation: Simulation) -> float:
    """How many are expected in a step when they come fastest. Of infinitely many, it counts those that matter."""
    masses = [(driver.intensity, driver.marks().weights.sum()) for driver in simulation.crossings.jumps if driver.marks]
    grid = simulation.plan.schedule.grid
    longest = float(np.diff(grid).max())
    most = 0.0
    for t, state in trial_states(simulation, [intensity for intensity, _ in masses if intensity]):
        rate = 0.0
        for intensity, mass in masses:
            rate += mass * (np.maximum(intensity.number(state, t), 0).mean() if intensity else 1.0)
        most = max(most, float(rate * longest))
    return most


def _reverts_within_a_step(simulation: Simulation) -> bool:
    """Whether a given drift, or a volatility that falls steeply from the short end, undoes a shock within a step."""
    system = simulation.plan.system
    crossings = simulation.crossings
    grid = simulation.plan.schedule.grid
    longest = int(np.diff(grid).argmax())
    dt = grid[longest + 1] - grid[longest]
    if not crossings.diffuses:
        return False
    if any(driver.is_drift for driver in system.drivers) and system.reversion * dt > _MOST_REVERSION:
        return True
    with np.errstate(all="ignore"):
        variances = crossings.variance_of(crossings.volatilities(system.start(), grid[longest] + dt / 2))[..., 0]
    later = np.array([np.interp(dt, system.layout.axis.nodes, variance) for variance in variances])
    return bool((later < math.exp(-2 * _MOST_REVERSION) * variances[:, 0]).any())
