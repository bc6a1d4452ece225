"""The coefficients of a default: a recovery that moves, a price of risk, and the losses that jumps cause."""

import dataclasses
from operator import itemgetter

import numpy as np

from hbeta.errors import InputError
from solvers.equation.system import System
from solvers.flows.effects import Effect
from solvers.flows.fields import Field
from solvers.flows.jump_drift import Source
from solvers.flows.scope import Scope
from solvers.flows.state import pad
from solvers.formulas.tree import ZERO
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.flows.defaults import MOST_RECOVERED, Issuers
from solvers.models.credit.flows.joint_jumps import JumpLoss, WeightJumps, spread_taken
from solvers.models.credit.view import Portfolio


def jump_effects(model: CreditDescription, scopes: list[Scope], portfolio: Portfolio, index: int) -> list[Effect]:
    """What the model's jumps of this number do to bonds and to the weights of risky dates."""
    losses, sizes = {}, {}
    for curve, member in enumerate(model.members, 1):
        what = f"{member.name} jump_loss {index + 1}"
        if member.jump_loss and (loss := model.number(member.jump_loss[index], scopes[0], what, "z")):
            losses[curve] = loss
    for date, given in zip(portfolio.dates, model.risky_dates):
        scope = dataclasses.replace(scopes[1], numbers={**scopes[1].numbers, "g": itemgetter(date.weight)})
        what = f"jumps {index + 1} of the risky date {date.at:g}"
        if given.jumps and (size := model.number(given.jumps[index], scope, what, "z", "g")):
            sizes[date] = size
    # The loss comes first, since it scales the weights' drift too.
    effects: list[Effect] = [JumpLoss(portfolio.issuers, losses)] if losses else []
    return [*effects, WeightJumps(sizes)] if sizes else effects


def add_default_terms(
    model: CreditDescription, system: System, scopes: list[Scope], issuers: Issuers, sources: list[Source | None]
) -> None:
    formulas = issuers.formulas
    for k, (label, price) in enumerate(zip(model.labels, model._prices)):
        if field := model.number(price, scopes[0], f"{label} price_of_risk"):
            formulas["prices"][k + 1] = field
            system.jump_prices.append(field)
    for k, given in model._moving_recovered.items():
        formulas["recovered"][k + 1] = field = model._number(given, scopes[0], f"{model.labels[k]} recovered")
        _require_share(system, field, MOST_RECOVERED)
    for source in filter(None, sources):
        for effect in source.priced:
            system.own_drifts.append((f"the losses and weights that {source.label} moves", None))
            for curve, loss in effect.losses.items() if isinstance(effect, JumpLoss) else ():
                _require_share(system, loss, 1, source)
                before = formulas["taken"][curve].tree if curve in formulas["taken"] else ZERO
                formulas["taken"][curve] = loss.like(before + spread_taken(source, loss))
    _require_spread_left(model, system, issuers)


def _require_share(system: System, field: Field, most: float, source: Source | None = None) -> None:
    """A jump's share is tried at its rule's marks."""
    marks = pad(source.rule.points if source else np.zeros(1))
    for t in field.trial_times():
        shares = field.number(system.start(len(marks)), t, marks)
        if len(bad := np.flatnonzero(~((shares >= 0) & (shares <= most)))):
            mark = f" and z = {marks[bad[0]]:.3g}" if "z" in field.tree.names else ""
            raise InputError(
                f"{field.label} is {shares[bad[0]]:.4g} at t = {t:.3g}{mark}; a share must lie from 0 to {most:g}. "
                f"Correct it, or bound it as in min(max(..., 0), {most:g})."
            )


def _require_spread_left(model: CreditDescription, system: System, issuers: Issuers) -> None:
    short = system.today.initial.sample(np.zeros(1), None)[:, 0]
    for curve, field in issuers.formulas["taken"].items():
        taken, spread = field.number(system.start(), 1e-9 * system.horizon)[0], short[curve] - short[0]
        if taken > spread + 1e-9:
            raise InputError(
                f"The jump_loss of {model.labels[curve - 1]} costs {taken:.4g} a year, more than its short spread of "
                f"{spread:.4g}, so its default rate would be negative. Raise the spread, or lower the loss or its "
                "intensity."
            )
