"""On a first run, a second process compiles the kernels that every model needs, while the first compiles its own."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from solvers.engine.quotas import usable_cores
from solvers.storage.folders import cache_folder


def compile_ahead() -> None:
    """The two meet only in the cache, so the run is the same if the helper fails or comes late."""
    with suppress(OSError):
        installed = Path(__file__).stat().st_mtime_ns
        if usable_cores() < 2 or (marker := cache_folder() / f"started-{installed}").exists():
            return
        marker.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        marker.touch()
        quiet, home = subprocess.DEVNULL, Path(__file__).parents[2]
        environment = os.environ | {"HBETA_CACHE": str(marker.parent.absolute())}
        words = [sys.executable, "-m", __name__]
        helper = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet, cwd=home, env=environment)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def _compile() -> None:
    """In the order in which a run comes to them."""
    import numpy as np

    from solvers.compiled.discounting import discounted
    from solvers.engine.tally import MOMENTS, add_moments, raise_maxima
    from solvers.equation.diffusion import Diffusion
    from solvers.flows.flow import Span
    from solvers.market.fit import forward_curve
    from solvers.models import KINDS
    from solvers.noise.noise import Noise, Sampler

    system = KINDS["rates"].model(forward_curve("0.03"), [Diffusion(0.01)]).system(1.0)
    sampler, state = Sampler(np.arange(3.0), 1, {}, seed=0, paths=32, sobol=True, replicates=32), system.start()
    discounted(state.copy().data)
    system.transport.prepare(Span(0, 1, 0.5, "euler"))(state, Noise(sampler, 0, 32))
    add_moments(state.data, 1, True, np.zeros((len(state.data), MOMENTS)))
    sampler.mirrors = np.eye(2)
    Noise(sampler, 0, 32)
    system.tracked.norm(state)
    raise_maxima(state.data, 1, np.zeros(len(state.data)))
    system.drift(state, 0.5)


if __name__ == "__main__":
    _compile()
