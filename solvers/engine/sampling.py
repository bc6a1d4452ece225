"""The random numbers of a plan, and the size of its batches."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, choice
from solvers.compiled.lanes import WIDTH
from solvers.engine.errors import RunError
from solvers.engine.focus import directions, one_direction
from solvers.engine.plan import Plan
from solvers.engine.stepping import payoffs_on
from solvers.noise.noise import Noise, Sampler
from solvers.noise.uniforms import MAX_REPLICATES

#: A batch has at most this many numbers in its state, and this many paths, or twice as many in a long run.
BATCH_NUMBERS, BATCH_PATHS = 2**18, 4128


@dataclass(frozen=True)
class Draws:
    """What is chosen about a run's random numbers. A checkpoint keeps it, so that later tuning changes no old run."""

    batch_size: int
    #: The Householder reflectors that rotate the first Brownian draws toward the estimates' gradients.
    rotation: Array
    #: How fast the variance grows between the times of the noise, where the Brownian bridge follows that.
    variance_rates: Array | None


def choose_draws(plan: Plan) -> Draws:
    """Choose them. This runs a few paths, to find the rotation."""
    rates = clock_of_run(plan, plan.times)
    unrotated = sampler_on(plan, plan.times, plan.system.motions, plan.system.streams, rates)
    return Draws(batch_size(plan), rotation_for(unrotated, plan), rates)


def sampler_of(plan: Plan, draws: Draws) -> Sampler:
    sampler = sampler_on(plan, plan.times, plan.system.motions, plan.system.streams, draws.variance_rates)
    sampler.mirrors = draws.rotation
    return sampler


def _takes_sobol_points(plan: Plan) -> bool:
    return plan.settings.sequence == "sobol" and plan.given is None


def clock_of_run(plan: Plan, times: Array) -> Array | None:
    """Return the `variance_rates` for a run's own paths. The runs of a sweep do without, to keep their common paths."""
    return variance_rates(plan, times) if _takes_sobol_points(plan) and plan.settings.shared_streams is None else None


def sampler_on(plan: Plan, times: Array, factors: int, streams: Mapping[str, int], rates: Array | None) -> Sampler:
    """Return the run's own sampler for these times, factors and streams, which may be those of several plans."""
    settings = plan.settings
    sobol = _takes_sobol_points(plan)
    replicates = settings.replicates if sobol else MAX_REPLICATES
    return Sampler(
        times,
        factors,
        streams,
        seed=settings.seed,
        paths=plan.paths,
        sobol=sobol,
        replicates=replicates,
        given=plan.given,
        rates=rates,
    )


def variance_rates(plan: Plan, times: Array) -> Array | None:
    """How fast the curves' variance grows in each interval, if that differs enough for the bridge to follow it."""
    system = plan.system
    fields = [field for factor in system.factors for field in factor.volatility]
    if not plan.settings.reduce_variance or plan.given or all(field.timeless for field in fields) or len(times) > 2000:
        return None
    start, near = system.start(), system.layout.axis.nodes <= 10
    with np.errstate(all="ignore"):
        middles = (times[1:] + times[:-1]) / 2
        rates = np.array(
            [sum((field.at(t)(start)[:, near, 0] ** 2).sum() for field in fields) for t in middles.tolist()]
        )
    usual = np.average(rates, weights=np.diff(times))
    if not 0 < usual < np.inf or rates.max() < 3 * rates.min():
        return None
    # In whole powers of two, so that inputs that differ a little keep the same paths.
    return np.asarray(2 ** np.round(np.log2(np.maximum(rates / usual, 1e-3))))


def rotation_for(sampler: Sampler, plan: Plan) -> Array:
    """Return the reflectors for a sampler that has none yet. There are no rows if rotating would not help."""
    settings, names = plan.settings, plan.schedule.legs
    possible = bool(sampler.factors and not plan.given)
    if settings.focus is not None and (plan.system.streams or not possible or plan.scheme.order == "random"):
        raise InputError(
            "focus needs a run whose only randomness is its own Brownian motion: no jumps, events, tossed coins or "
            "given increments. Leave it out."
        )
    asked = settings.focus is not None
    rows = [names[name][0] for name in ([choice(settings.focus, "focus", names)] if asked else names)]

    def values(noise: Noise) -> Array:
        return payoffs_on(plan, noise)[0][rows]

    # The runs of a sweep must keep their common paths, and each of many initial curves has only a few.
    alone = settings.shared_streams is None and plan.system.starts is None
    if asked and not settings.reduce_variance:
        return one_direction(sampler, values)
    if asked or (settings.reduce_variance and possible and rows and alone and len(sampler.table)):
        # A path that fails is for the run itself to report, if it meets one.
        with suppress(RunError, InputError):
            return directions(sampler, values, asked)
    return np.zeros((0, 0))


def batch_size(plan: Plan) -> int:
    """As many paths as keep the state in cache, and the noise in bounds.

    An odd number of vectors spreads the state's rows over the cache's sets.
    """
    draws = len(plan.times) * (plan.system.motions + 1)
    # Longer kernels leave the interpreter's lock freer for other threads, but a short run needs enough batches.
    most = BATCH_PATHS * (2 if plan.paths >= 32 * BATCH_PATHS else 1)
    vectors = min(BATCH_NUMBERS // plan.system.layout.rows, 2**22 // draws, most) // WIDTH
    return WIDTH * (vectors | 1)
