"""What a credit run watches for, and what it says of its inputs."""

from __future__ import annotations

from solvers.equation.sources import NEGATIVE
from solvers.equation.system import Constraint, System
from solvers.flows.events import NEGATIVE_RATE
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.flows.defaults import OUT_OF_RANGE
from solvers.models.credit.flows.risky_dates import BEYOND_CERTAIN
from solvers.models.credit.view import Portfolio


def add_remarks(model: CreditDescription, system: System, portfolio: Portfolio) -> None:
    constraints = [
        Constraint(
            "negative_default_rate",
            lambda view: view.state[NEGATIVE_RATE],
            1e-4,
            "On {share} of paths a default rate, migration rate or weight was negative, and was taken as zero. That "
            "lowers risky bonds by {mean} on average.",
            "spreads",
        ),
        Constraint(
            "curves_out_of_order",
            lambda view: view.disorder(),
            1e-4,
            "On {share} of paths a curve lay under a better one, by {mean} on average. Ratings go best first.",
            "order" if portfolio.ordered else "spreads",
        ),
        Constraint(
            "below_recovery",
            lambda view: view.below_recovery(),
            1e-3,
            "On {share} of paths the longest risky bonds were worth less than their treasury recovery, by {mean} on "
            "average. That is an arbitrage, and makes the drift explode. Let the spread decay with maturity.",
        ),
        Constraint(
            "beyond_certain_default",
            lambda view: view.state[BEYOND_CERTAIN],
            1e-5,
            "On {share} of paths a date's weight asked for more loss than a certain default gives, by {mean} on "
            "average. Lower the weight, or recovered.",
        ),
    ]
    system.constraints += [
        constraint
        for constraint, used in zip(constraints, (True, True, portfolio.treasury, portfolio.dates or portfolio.news))
        if used
    ]
    if OUT_OF_RANGE in system.layout.numbers:
        warning = (
            "On {share} of paths recovered left [0, 1) or jump_loss left [0, 1], and was held at the bound. The "
            "excess, summed over time or jumps, is {mean} on average. Bound the formula with min() and max()."
        )
        system.constraints.append(
            Constraint("share_out_of_range", lambda view: view.state[OUT_OF_RANGE], 1e-6, warning)
        )
    if (
        portfolio.news
        and not all(field.steady for field in portfolio.news.fields)
        and NEGATIVE not in system.constraints
    ):
        system.constraints.append(NEGATIVE)
    if model.generator:
        system.notes += model.generator.notes
        system.notes.append(
            f"The nearest valid generator misses no one-year probability by more than {model.generator.distance:.2g}."
        )
        if any(member.spread is not None for member in model.members):
            system.notes.append("Where a spread is given, the default rate is read from it, and not from the matrix.")
    if model.recovery == "zero" and any(
        share for share in (model._given.get("recovered"), *(m.recovered for m in model.members))
    ):
        system.warnings.append('recovered is not used, since recovery is "zero". Set [credit] recovery to use it.')
    if model.recovery == "market-value" and not portfolio.issuers.spare:
        system.notes.append(
            "With risky dates or news, the market value is recovered in bonds of the same issuer, not in cash."
        )
