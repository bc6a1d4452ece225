"""The random numbers of a plan, and the size of its batches."""

from collections.abc import Mapping

from hbeta.arrays import Array
from hbeta.errors import InputError, choice
from solvers.compiled.lanes import WIDTH
from solvers.engine.focus import reflection
from solvers.engine.plan import Plan
from solvers.engine.stepping import payoffs_on
from solvers.noise.noise import Sampler
from solvers.noise.uniforms import MAX_REPLICATES

#: A batch has at most this many numbers in its state, and this many paths, or twice as many in a long run.
BATCH_NUMBERS, BATCH_PATHS = 2**18, 4128


def sampler_on(plan: Plan, times: Array, factors: int, streams: Mapping[str, int]) -> Sampler:
    """For these times, factors and streams, which may be those of several plans."""
    settings = plan.settings
    sobol = settings.sequence == "sobol" and plan.given is None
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
    )


def sampler_of(plan: Plan) -> Sampler:
    sampler, focus = sampler_on(plan, plan.times, plan.system.motions, plan.system.streams), plan.settings.focus
    if focus is None:
        return sampler
    if plan.system.streams or plan.given or not sampler.factors or plan.scheme.order == "random":
        raise InputError(
            "focus needs a run whose only randomness is its own Brownian motion: no jumps, events, tossed coins or "
            "given increments. Leave it out."
        )
    row = plan.schedule.legs[choice(focus, "focus", plan.schedule.legs)][0]
    sampler.mirror = reflection(sampler, lambda noise: payoffs_on(plan, noise)[0][row])
    return sampler


def batch_size(plan: Plan) -> int:
    """As many paths as keep the state in cache, and the noise in bounds.

    An odd number of vectors spreads the state's rows over the cache's sets.
    """
    draws = len(plan.times) * (plan.system.motions + 1)
    # Longer kernels leave the interpreter's lock freer for other threads, but a short run needs enough batches.
    most = BATCH_PATHS * (2 if plan.paths >= 32 * BATCH_PATHS else 1)
    vectors = min(BATCH_NUMBERS // plan.system.layout.rows, 2**22 // draws, most) // WIDTH
    return WIDTH * (vectors | 1)
