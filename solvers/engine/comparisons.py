"""The statistics of the martingale check: which sample means differ from today's prices, and which cannot tell.

A claim at one time is one comparison. It fails if its error is more than sampling can explain. Otherwise it passes
only if the paths measure it well enough to have shown an error, and is inconclusive if they do not.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, stdtrit

from hbeta.arrays import Array
from solvers.engine.event_worth import UNMET_EVENTS

PASSED = "passed"
FAILED = "failed"
INCONCLUSIVE = "inconclusive"

#: An error under this much of the notional, half a basis point, never fails.
_TOLERANCE = 5e-5
#: Nor does one under this many standard errors. Many comparisons, or few scrambles, raise the number.
_LEAST_STANDARD_ERRORS = 5.0
#: The chance of a false alarm that all of a run's comparisons share between them.
_FALSE_ALARM = 2e-3
#: A sample may well lack the outcomes that this many of its paths should have had.
_UNMET_TAIL = 5
#: Such a sample also looks less skewed than its law is. The spread of the logarithm may be this many times larger.
_SPREAD_CAUTION = 1.4
#: With fewer paths, the standard error is itself too rough to accuse the model or to clear it.
_LEAST_PATHS = 256
#: A comparison has no power if its standard error is more than this share of the price.
_MOST_RELATIVE_ERROR = 0.02
#: Nor has it if a missing tail could be worth more than this share, or unmet events this share of the notional.
#: Those are not set against the price, since a cheap claim whose error needs their allowance is inconclusive anyway.
MOST_UNMET = 0.1
#: A few paths carry a mean if the largest `_FEW_PATHS` are expected to hold more than `_MOST_CARRIED` of it.
_FEW_PATHS = 10
_MOST_CARRIED = 0.25
#: The paths that are advised should meet the limits on those shares with this factor to spare.
_MARGIN = 1.5
_MOST_PRACTICAL_PATHS = 2**26
#: The standard deviations of a claim's logarithm that are told apart.
_LOG_SPREADS = np.linspace(0, 8, 161)


def _quantile_of_largest(count: float, paths: int) -> float:
    """The normal quantile that `count` of the paths are expected to pass."""
    return float(-ndtri(min(count / paths, 0.5)))


def log_spread(variation: Array, paths: int) -> Array:
    """The s for which a typical sample of exp(s Z), with Z normal, has this ratio of standard deviation to mean.

    A sample lacks the far tail, so it varies less than its law does. The typical one is taken to follow the law up
    to its largest path, which lies at that path's median.
    """
    body_end = _quantile_of_largest(1, paths)
    largest = _quantile_of_largest(math.log(2), paths)

    def log_moment(order: int) -> Array:
        spread = order * _LOG_SPREADS
        body = spread**2 / 2 + log_ndtr(body_end - spread)
        return np.asarray(np.logaddexp(body, spread * largest - math.log(paths)))

    typical = np.sqrt(np.maximum(log_moment(2) - 2 * log_moment(1), 0))
    return np.asarray(np.interp(np.sqrt(np.log1p(variation**2)), np.maximum.accumulate(typical), _LOG_SPREADS))


def _carried_share(spread: Array, paths: int) -> Array:
    """The share of the mean of exp(spread Z) that the few largest of these paths are expected to hold."""
    return np.asarray(ndtr(spread - _quantile_of_largest(_FEW_PATHS, paths)))


def _unmet_share(spread: Array, paths: int) -> Array:
    """The share of its mean that a sample which shows this spread may have lost, by lacking its largest few paths."""
    spread = _SPREAD_CAUTION * spread
    cap = _quantile_of_largest(_UNMET_TAIL, paths)
    return np.asarray(ndtr(spread - cap) - np.exp(spread * cap - spread**2 / 2) * ndtr(-cap))


@dataclass
class Comparisons:
    """Sample means against today's prices. Each array has one entry for each claim at each time.

    `replicates` is the number of independent groups behind the standard errors. `random` says whether the paths
    differ at all. `event_worths` are the notionals by which one jump, default or the like can move each claim.
    `signed` marks the claims that may take either sign, and so are not like a lognormal.
    """

    prices: Array
    means: Array
    stderrs: Array
    deviations: Array
    paths: int
    replicates: int
    random: bool
    event_worths: Array
    signed: Array

    @property
    def errors(self) -> Array:
        return np.asarray(self.means - self.prices)

    @property
    def too_few_paths(self) -> bool:
        return self.random and self.paths < _LEAST_PATHS

    @cached_property
    def _sizes(self) -> Array:
        """What errors are a share of: the price or, for a claim that is worth nothing today, the notional."""
        return np.where(self.prices == 0, 1.0, np.abs(self.prices))

    @cached_property
    def _matters(self) -> Array:
        """A claim that is cheaper than the tolerance cannot fall short by more, however badly it is sampled."""
        return np.asarray((self._sizes > _TOLERANCE) & self.random)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each claim's logarithm, if it were lognormal: a measure of its skew."""
        with np.errstate(all="ignore"):
            variation = self.deviations / np.where(self.prices == 0, 1.0, np.abs(self.means))
            # A mean of zero says that the paths that hold the price were all missed.
            variation = np.where(np.isfinite(variation), variation, math.sqrt(self.paths) * (self.paths > 1))
        spreads = log_spread(variation * self.random, max(self.paths, 4))
        # A signed claim can vary much without any skew. What it has comes from the deflator, which the others show.
        return np.where(self.signed, np.minimum(spreads, spreads[~self.signed].max(initial=0)), spreads)

    @cached_property
    def carried(self) -> Array:
        """Whether a few paths carry each mean."""
        carried = _carried_share(self.spreads, self.paths) > _MOST_CARRIED
        return np.asarray(carried & self._matters & (not self.too_few_paths))

    @cached_property
    def relative_stderrs(self) -> Array:
        return np.where(self._matters, self.stderrs / self._sizes, 0.0)

    @cached_property
    def unmet(self) -> Array:
        """The share of each price that a missing tail could be worth."""
        return np.asarray(_unmet_share(self.spreads, self.paths) * self._matters)

    @cached_property
    def falls_short(self) -> Array:
        """Whether each mean lies on the side of its price to which a missing tail would take it."""
        return np.asarray(self.errors * self.prices < 0)

    @cached_property
    def unmet_events(self) -> Array:
        """How far each mean may be off because events were too rare for the paths to meet their share of them."""
        return np.asarray(self.event_worths * UNMET_EVENTS / self.paths)

    @cached_property
    def _explained(self) -> Array:
        """The largest error that the scatter of the paths explains.

        The mean of a skewed claim usually falls short, with a standard error that is too small as well, since both
        lack the same tail. So a shortfall is allowed what that tail is worth, and is never judged where a few paths
        carry the mean.
        """
        chance_of_each = _FALSE_ALARM / (2 * len(self.prices))
        standard_errors = max(_LEAST_STANDARD_ERRORS, -stdtrit(max(self.replicates - 1, 1), chance_of_each))
        noise = standard_errors * np.nan_to_num(self.stderrs)
        tail = np.where(self.carried, np.inf, self._sizes * self.unmet)
        return np.asarray(np.maximum(noise + np.where(self.falls_short, tail, 0.0), _TOLERANCE))

    @cached_property
    def allowed(self) -> Array:
        """The largest error that does not fail."""
        return np.asarray(np.maximum(self._explained, _TOLERANCE + self.unmet_events))

    @cached_property
    def excused(self) -> Array:
        """Whether only unmet events could explain each error. A wrong drift would look the same."""
        sizes = np.abs(self.errors)
        return np.asarray((sizes > self._explained) & (sizes <= self.allowed))

    @cached_property
    def failed(self) -> Array:
        return np.asarray((np.abs(self.errors) > self.allowed) & (not self.too_few_paths))

    @cached_property
    def weakness(self) -> Array:
        """Above 1 where sampling could hide a large error."""
        unmet = np.maximum(self.unmet, self.unmet_events)
        return np.asarray(np.maximum(self.relative_stderrs / self._most_relative_error, unmet / MOST_UNMET))

    @cached_property
    def inconclusive(self) -> Array:
        measured = (self.weakness <= 1) & np.isfinite(self.means)
        return np.asarray((~measured | self.carried | self.excused | self.too_few_paths) & ~self.failed)

    @property
    def _most_relative_error(self) -> float:
        """With few scrambles an error must be many more standard errors to fail, so those must be smaller."""
        needed = -stdtrit(max(self.replicates - 1, 1), _FALSE_ALARM / 2)
        return float(_MOST_RELATIVE_ERROR * min(_LEAST_STANDARD_ERRORS / needed, 1))

    @property
    def verdict(self) -> str:
        if self.failed.any():
            return FAILED
        return INCONCLUSIVE if self.inconclusive.any() else PASSED

    def paths_needed(self) -> int | None:
        """A power of two at which every comparison should have power, or None if no practical number would do."""
        if not np.isfinite(self.means).all():
            return None
        spreads = self.spreads[self._matters]
        # Where a few paths carry the mean the measured error is too small, and the lognormal's takes its place.
        of_lognormal = np.sqrt(np.expm1(self.spreads**2) / self.paths)
        relative = np.where(self.carried, of_lognormal, np.nan_to_num(self.relative_stderrs)).max()
        # An excused error is settled once the allowance for events is too small to cover it.
        of_excused = self.unmet_events[self.excused] / (np.abs(self.errors[self.excused]) - _TOLERANCE)
        for_events = self.paths * max(self.unmet_events.max() / MOST_UNMET, of_excused.max(initial=0))
        paths = max(2 ** self.paths.bit_length(), _LEAST_PATHS)
        while paths <= _MOST_PRACTICAL_PATHS:
            precise = _MARGIN * relative * math.sqrt(self.paths / paths) <= self._most_relative_error
            shared = _MARGIN * _carried_share(spreads, paths).max(initial=0) <= _MOST_CARRIED
            whole = _MARGIN * _unmet_share(spreads, paths).max(initial=0) <= MOST_UNMET
            if precise and shared and whole and _MARGIN * for_events <= paths:
                return paths
            paths *= 2
        return None
