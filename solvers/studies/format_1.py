"""Checkpoints of format 1 go on under the scheme that wrote them, since batches of two schemes must not be mixed.

That scheme transports the projected curve, samples coefficients at nodes, and has no pilot.
"""

import copy
import dataclasses
from pathlib import Path

from hbeta.errors import InputError
from solvers.engine.checkpoint import FORMAT_VERSION, formats_beside, has_checkpoint
from solvers.engine.plan import Plan
from solvers.engine.settings import Settings
from solvers.engine.simulation import Simulation
from solvers.equation.model import Model
from solvers.studies.pilot import Choice, choose

_WARNING = (
    "The checkpoint is of format 1, so the run went on under the scheme that wrote it. That scheme projects today's "
    "curve and does not look for breaks, so it can misprice inputs that step. Run without --resume to be sure."
)


def format_1_choice(model: Model, settings: Settings, out: Path, refines: bool) -> Choice | None:
    """None unless such a checkpoint is the one to resume. A run that `refines` left it at settings not known yet."""
    formats = formats_beside(out)
    if 1 not in formats:
        return None
    if formats & {2, FORMAT_VERSION}:
        present = choose(model, settings, False, None).base
        if refines or has_checkpoint(out, Simulation(present)):
            return None
    try:
        earlier = (model._read_projected() if model._read_projected else model)._carrying("projected")
        earlier._format_1 = earlier._earlier = True
        base = Plan(earlier, dataclasses.replace(settings, reduce_variance=False))
        found = refines or has_checkpoint(out, Simulation(base))
    except InputError:
        return None
    return Choice(base, warnings=[_WARNING]) if found else None


def as_stored(model: Model, settings: Settings, out: Path) -> tuple[Model, Settings]:
    """A checkpoint of format 2 goes on without reducing the variance, as it began."""
    formats = formats_beside(out)
    if 2 not in formats or FORMAT_VERSION in formats:
        return model, settings
    model = copy.copy(model)
    model._earlier = True
    return model, dataclasses.replace(settings, reduce_variance=False)
