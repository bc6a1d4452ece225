"""A Brownian motion for a flow of the user's own."""

from dataclasses import dataclass

from hbeta.arrays import Array
from solvers.flows.flow import Span
from solvers.noise.noise import Noise


@dataclass(frozen=True)
class BrownianMotion:
    """Number `index` among the run's."""

    index: int

    def increment(self, noise: Noise, span: Span) -> Array:
        """Over the span: (paths,)."""
        return noise.brownian(span.start, span.end, slice(self.index, self.index + 1))[0]  # type: ignore[no-any-return]
