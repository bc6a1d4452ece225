"""Checkpoints of format 1 go on under the scheme that wrote them, since batches of two schemes must not be mixed.

That scheme transports the projected curve, samples coefficients at nodes, and has no pilot.
"""

from pathlib import Path

from hbeta.errors import InputError
from solvers.engine.checkpoint import FORMAT_VERSION, formats_beside, has_checkpoint
from solvers.engine.settings import Settings
from solvers.engine.simulation import Simulation
from solvers.equation.model import Model
from solvers.studies.pilot import Plan, plan

_WARNING = (
    "The checkpoint is of format 1, so the run went on under the scheme that wrote it. That scheme projects today's "
    "curve and does not look for breaks, so it can misprice inputs that step. Run without --resume to be sure."
)


def format_1_plan(model: Model, settings: Settings, out: Path, refines: bool) -> Plan | None:
    """None unless such a checkpoint is the one to resume. A run that `refines` left it at settings not known yet."""
    formats = formats_beside(out)
    if 1 not in formats:
        return None
    if FORMAT_VERSION in formats:
        present = plan(model, settings, False, None).base
        if refines or has_checkpoint(out, present.recording()):
            return None
    try:
        earlier = (model._read_projected() if model._read_projected else model)._carrying("projected")
        earlier.format_1 = True
        base = Simulation(earlier, settings)
        found = refines or has_checkpoint(out, base.recording())
    except InputError:
        return None
    return Plan(base, warnings=[_WARNING]) if found else None
