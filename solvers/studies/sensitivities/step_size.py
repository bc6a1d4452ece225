"""Chooses the step of a difference, and confirms it.

Once a step is narrow beside every feature of the price, its error falls like its square. Two steps give the size of
that error, and a third, narrower one must show that the law holds. The step that is used lies between those three.
That is done on a pilot's few paths. The run then measures the error again on all its paths, against half the step.

The search starts wide and stops as soon as it can. At a step so narrow that no path of the pilot changes its default
or its digital, a difference looks exact, and is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError
from solvers.engine.errors import RunError
from solvers.engine.tally import Moments, jackknife
from solvers.studies.errors.differences import NOISES
from solvers.studies.sensitivities.methods import Differences
from solvers.studies.sensitivities.points import Point
from solvers.studies.sensitivities.probes import Probes
from solvers.studies.sensitivities.sums import Rung

Pilot: TypeAlias = Callable[[Sequence[Rung]], Moments]

#: As a share of the inputs' units.
_WIDEST_STEP = 0.25
#: Of each step to the next.
_RATIO = 4
_MOST_TRIALS = 7
#: The shares of the widest step that may be used. They are half an octave apart, so that last digits decide nothing.
_SHARES: Array = 2 ** -np.arange(1, 2 * np.log2(_RATIO) + 0.25, 0.5)
#: The step's error may be half the run's standard error, or this share of the derivative.
_SLIGHT_SHARE = 1e-4
_ROUNDING = 1e-12
#: A gap is noise within so many of its standard errors.
_NOISES = 3
#: Running again costs more than a pilot does, and takes a clearer gap.
_CLEAR_NOISES = 4
#: The narrowest step may miss the law by this share of the error that the law gives the middle one.
_SLACK = 0.5
#: The law is that of a Taylor series' first term. It is not trusted where that term passes this share of those before.
_CONVERGING_SHARE = 0.1


class _Trial(NamedTuple):
    """What three steps show: the best `share` of the widest, and an upper estimate of its error."""

    share: float
    bias: float
    confirmed: bool


def with_a_step(method: Differences, probes: Probes, level: Point, pilot: Pilot) -> Differences:
    """Return the method with the widest step whose error is under half the standard error that the run will have."""
    found: Differences | None = None
    failure: Exception | None = None
    for widest in _WIDEST_STEP / _RATIO ** np.arange(_MOST_TRIALS, dtype=float):
        sides = [(widest, True)] if widest <= method.inputs.room else []
        for step, central in (*sides, (widest, False), (-widest, False)):
            try:
                found = _tried(replace(method, step=float(step), central=central), probes, level, pilot)
                break
            except (InputError, RunError) as error:
                failure = failure or error
        if found and found.confirmed:
            break
    if found is None:
        raise InputError(
            f"no difference can be taken, since the model fails on either side of its present value: {failure}"
        )
    return found


def _tried(widest: Differences, probes: Probes, level: Point, pilot: Pilot) -> Differences:
    """Return the method with the best step from this one down to a sixteenth of it."""
    methods = [replace(widest, step=widest.step / _RATIO**k) for k in range(3)]
    rungs = [method.jointly(probes, level, widest.stencil_order) for method in methods]
    # Central first differences skip the present value, and so can agree on stepping over a narrow peak.
    if widest.central and widest.stencil_order == 1:
        rungs += [method.jointly(probes, level, 2) for method in methods]
    trial = _judged(pilot(rungs), abs(widest.step), probes.paths)
    return replace(widest, step=widest.step * trial.share, bias=trial.bias, confirmed=trial.confirmed)


class _Differences(NamedTuple):
    """One difference at a few steps, from the widest down: its `means`, and the jackknife's `samples`."""

    means: Array
    samples: Array

    def size_and_noise(self, weights: Sequence[float]) -> tuple[float, float]:
        """Return those of a weighted sum of them."""
        noise = jackknife(np.array(weights) @ self.samples)
        return abs(float(np.array(weights) @ self.means)), float(np.nan_to_num(noise))

    def miss_of_the_law(self, allowed: float, scale: float) -> float:
        """Return how far three are from the law, or 0 if near enough. The series' first terms are of size `scale`."""
        gap, gap_noise = self.size_and_noise([1, -1, 0])
        if not gap <= _NOISES * gap_noise + _CONVERGING_SHARE * scale + allowed:
            return gap
        # Under the law, each gap is so many times the next.
        fall = _RATIO**2
        miss, noise = self.size_and_noise([1 / fall, -1 - 1 / fall, 1])
        # The narrowest step may have met no event, and then shows none of the noise that it has.
        noise = max(noise, _RATIO * gap_noise)
        return 0.0 if miss <= _NOISES * noise + _SLACK * gap / fall + allowed else miss


def _judged(found: Moments, widest: float, paths: int) -> _Trial:
    """`found` has the differences at the three steps, and then perhaps the second differences."""
    means = found.mean
    samples = found.left_out()
    slopes = _Differences(means[:3], samples[:3])
    # Times the widest step, which gives them the slopes' units.
    bends = _Differences(widest * means[3:], widest * samples[3:]) if len(means) > 3 else None

    size, noise = slopes.size_and_noise([0, 1, 0])
    run_stderr = noise * np.sqrt(min(found.counts.sum() / paths, 1))
    allowed = max(run_stderr / 2, _SLIGHT_SHARE * size, _ROUNDING)
    scale = size + (abs(bends.means[1]) if bends else 0)
    miss = slopes.miss_of_the_law(allowed, scale)
    if bends:
        miss += bends.miss_of_the_law(_RATIO**2 * allowed, scale) / _RATIO**2

    gap, gap_noise = slopes.size_and_noise([1, -1, 0])
    bias_of_widest = (gap + NOISES * gap_noise) / (1 - _RATIO**-2)
    most_bias = (gap + gap_noise) / (1 - _RATIO**-2)
    # The noise of events falls like the root of the step, so a wider one than the middle is allowed less.
    fitting = _SHARES[most_bias * _SHARES**2 <= allowed / np.sqrt(np.maximum(_RATIO * _SHARES, 1))]
    share = float(fitting[0] if len(fitting) else _SHARES[-1])
    return _Trial(share, bias_of_widest * share**2 + miss, confirmed=len(fitting) > 0 and not miss)


def against_half_the_step(method: Differences, probes: Probes, level: Point) -> list[Rung]:
    """Return the two rungs that `checked_on_the_run` needs."""
    halved = replace(method, step=method.step / 2)
    return [own.jointly(probes, level, method.stencil_order) for own in (method, halved)]


def checked_on_the_run(method: Differences, found: Moments) -> Differences:
    """Return the method with the error that its step shows in the run. One that matters leaves it unconfirmed."""
    both = _Differences(found.mean, found.left_out())
    size, stderr = both.size_and_noise([1, 0])
    # Half the step has a quarter of the error.
    bias, noise = both.size_and_noise([4 / 3, -4 / 3])
    slight = bias <= max(_CLEAR_NOISES * noise, stderr, _CLEAR_NOISES * _SLIGHT_SHARE * size, _ROUNDING)
    # A gap that may be all noise says less than the pilot's law did, which rests on wider steps.
    shown = bias + NOISES * noise if bias > _NOISES * noise else 0
    return replace(method, bias=max(shown, method.bias), confirmed=method.confirmed and slight)


def narrowed(method: Differences) -> Differences:
    return replace(method, step=method.step / 2, bias=method.bias / 4)
