"""Puts together the flows of a credit model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real
from solvers.equation.diffusion import Diffusion, add_diffusion
from solvers.equation.jumps import law_in
from solvers.equation.numeraires import numeraires
from solvers.equation.system import Constraint, Driver, System
from solvers.flows.events import NEGATIVE_RATE, EventfulTransport, OnStrip
from solvers.flows.fields import Field, Scope
from solvers.flows.flow import Span
from solvers.flows.state import Layout, State
from solvers.formulas.tree import ZERO, Node, name
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.flows.coupling import Migration, NameContagion, TreasuryRecovery
from solvers.models.credit.flows.defaults import Issuers
from solvers.models.credit.flows.risky_dates import BEYOND_CERTAIN, Announcements, KnownDate, RiskyDay, moving_weights
from solvers.models.credit.view import CreditView, Portfolio
from solvers.noise.noise import Noise
from solvers.noise.quadrature import Rule

_ONE_MARK = ((1.0, 1.0),)


def credit_system(model: CreditDescription, horizon: float) -> System:
    count, issuers = len(model.labels), _issuers(model)
    dates = _dates(model, count + 1 + len(issuers.spare))
    spare = len(issuers.spare) + sum(date.spare is not None for date in dates)
    layout = Layout(
        model.space.maturity, count + 1 + spare, (*issuers.numbers, BEYOND_CERTAIN, *(d.weight for d in dates)), spare
    )
    weights = {
        date.weight: real(own.weight, "A risky date's weight", least=0) for date, own in zip(dates, model.risky_dates)
    }
    portfolio = Portfolio(
        model.labels,
        model.labels.index(model.start),
        issuers,
        model.recovery == "treasury",
        bool(model.ratings),
        dates,
        _news(model, horizon),
        _due(model, horizon),
    )
    view, labels = partial(CreditView, book=portfolio), ("the risk-free curve", *model.labels)
    system = model._blank(horizon, layout, view, 0, labels, issuers.initial() | weights)

    def pick(label: Any) -> int:
        return 1 + model.labels.index(choice(label, "The name in rate()", model.labels))

    scopes = [
        system.scope(slice(k, k + 1), numbers=numeraires(0), pick=pick, label=label)
        for k, label in enumerate(("", *model.labels))
    ]
    _add_noise(model, system, scopes)
    _add_events(model, system, scopes, portfolio)
    _add_dates(model, system, scopes[1], portfolio)
    _add_remarks(model, system, portfolio)
    return system


def _issuers(model: CreditDescription) -> Issuers:
    """With ratings, one more issuer starts from each other rating, so that every curve's bonds can be checked."""
    count, main = len(model.labels), model.labels.index(model.start)
    actual = np.arange(count) if model.names else np.array([main])
    groups = [group for group in (actual, np.setdiff1d(np.arange(count), actual)) if len(group)]
    cash = model.recovery == "market-value" and not model.risky_dates and not model.news
    spare = {j: count + 1 + k for k, j in enumerate(actual.tolist())} if cash else {}
    in_kind = np.array([model.recovery in ("market-value", "write-down") and j not in spare for j in range(count)])
    write_down = model.write_down.quantile if model.write_down else None
    return Issuers(np.arange(1, count + 1), np.append(0, model.recovered), in_kind, spare, groups, write_down)


def _dates(model: CreditDescription, row: int) -> list[KnownDate]:
    dates = []
    for k, date in enumerate(model.risky_dates):
        moves = bool(_coefficients(date.volatility, f"The volatility of the risky date {date.at:g}"))
        if moves and len(model.labels) > 1:
            raise InputError(
                "A risky date's weight can move only with one rating, since its drift reads the issuer's curve. Drop "
                "its volatility."
            )
        dates.append(KnownDate(float(date.at), f"weight {k}", row if moves else None))
        row += moves
    return dates


def _news(model: CreditDescription, horizon: float) -> Announcements | None:
    if model.news is None:
        return None
    delay = law_in(model.news.delay, "The delay of news")
    if delay.cdf is None or delay.support[0][0] < 0:
        raise InputError("The delay of news must be positive and have a density. Use the law exponential or uniform.")
    intensity, weight = (
        real(getattr(model.news, key), f"The {key} of news", least=0) for key in ("intensity", "weight")
    )
    return Announcements(intensity, delay, weight, horizon)


def _due(model: CreditDescription, horizon: float) -> Array:
    known = np.array([date.at for date in model.risky_dates])
    last = min(max([horizon + 3, *(known + 1)]), model.space.maturity.end)
    grid = np.linspace(0, last, 41 if model.news else 11)
    return np.unique(np.concatenate([grid, known, known - 1e-6]).clip(0).round(9))


def _coefficients(given: Any, what: str) -> Sequence[Any]:
    if not isinstance(given, list | tuple):
        raise InputError(f"{what} is {brief(given)}; give a list, with one formula for each driver.")
    return given


def _on_riskfree(node: Node) -> Node:
    """A coefficient of the risk-free curve, in the words of a risky one."""
    if node.op in ("name", "read") and len(node.args) < 2:
        word = {"h": "riskfree", "rate": "riskfree_rate"}.get(node.value, node.value)
        return Node(node.op, tuple(map(_on_riskfree, node.args)), word)
    return Node(node.op, tuple(map(_on_riskfree, node.args)), node.value)


def _add_noise(model: CreditDescription, system: System, scopes: list[Scope]) -> None:
    drivers = {
        "volatility": len(model.diffusion),
        "jumps": len(model.jumps),
        "scheduled_jumps": len(model.scheduled_jumps),
    }
    for member in model.members:
        for table, count in drivers.items():
            given = getattr(member, table)
            if (
                given is not None
                and len(_coefficients(given, f"{table} of {member.name}")) != count
                and (len(given) < count or table != "volatility")
            ):
                raise InputError(
                    f"{table} of {member.name} lists {len(given)} formulas, and the risk-free curve has {count} such "
                    "drivers. "
                    'Give one for each ("0" for none), or leave the list out to move with the risk-free curve.'
                )

    def risky(table: str, index: int, riskfree: Field | None) -> list[Field]:
        fields = []
        for member, scope in zip(model.members, scopes[1:]):
            given, what = getattr(member, table), f"{member.name} {table} {index + 1}"
            if given is not None and index < len(given):
                mark = () if table == "volatility" else ("z",)
                fields.append(model.field(given[index], scope, what, *mark))
            elif riskfree:
                fields.append(Field(_on_riskfree(riskfree.tree), scope, f"{member.name}, following {riskfree.label}"))
        return fields

    model.drive(system, scopes[0], lambda field, table, index: [field, *risky(table, index, field)])
    lists = [own.volatility or () for own in (*model.members, *model.risky_dates)]  # type: ignore[attr-defined]
    for index in range(len(model.diffusion), max(map(len, lists))):
        fields = risky("volatility", index, None) or [Field(ZERO, scopes[1], f"factor {index + 1}")]
        add_diffusion(system, Diffusion(0), f"factor {index + 1}", fields, None)


def _links(model: CreditDescription, scopes: list[Scope]) -> list[tuple[Field, Array]]:
    links = []
    for j, member in enumerate(model.names):
        others, what = [label for label in model.labels if label != member.name], f"{member.name} contagion"
        if isinstance(member.contagion, Mapping):
            for cause, size in member.contagion.items():
                causes = np.array([model.labels.index(choice(cause, f"A name in {what}", others))])
                links.append((model.field(size, scopes[j + 1], f"{what} from {cause}"), causes))
        elif member.contagion is not None:
            links.append(
                (model.field(member.contagion, scopes[j + 1], what), np.delete(np.arange(len(model.labels)), j))
            )
    return links


def _add_events(model: CreditDescription, system: System, scopes: list[Scope], portfolio: Portfolio) -> None:
    issuers, links = portfolio.issuers, _links(model, scopes)

    def events(span: Span) -> OnStrip:
        news = portfolio.news.over(span, model.space, issuers) if portfolio.news else None

        def act(state: State, noise: Noise, strip: Array) -> None:
            if news:
                news(state, noise, strip)
            issuers.run(state, noise, lambda: strip, True, system.today, span.end)

        return act

    if links:
        system.others.append(NameContagion(issuers, links, system.today))
        rates = issuers.default_rates(system.start().curves[:, 0])[issuers.starts, 0]
        for field, causes in links:
            system.drivers.append(
                Driver([field], _ONE_MARK, partial(Rule, np.ones(1), rates[causes].sum(keepdims=True)))
            )
    else:
        system.transport = EventfulTransport(system.today, events)
    if portfolio.treasury:
        system.others.append(TreasuryRecovery(issuers))
        for scope in (scope for scope, kept in zip(scopes, issuers.recovered) if kept):
            size = Field(name("riskfree") - name("h"), scope, f"the treasury recovery of {scope.label}")
            system.drivers.append(Driver([size], _ONE_MARK, declared=False))
    moves = {
        (i + 1, k + 1): model.number(rate, scopes[0], f"migration from {model.labels[i]} to {model.labels[k]}")
        for (i, k), rate in model.migration.items()
    }
    if migrations := {at: field for at, field in moves.items() if field}:
        system.others.append(Migration(issuers, migrations))
        # One target for each rating is enough, since all fail the conditions alike.
        for i, k in dict(list(migrations)).items():
            target = Node("read", (name("x"), Node("text", value=scopes[k].label)), "rate")
            size = Field(target - name("h"), scopes[i], f"migration from {scopes[i].label} to {scopes[k].label}")
            system.drivers.append(Driver([size], _ONE_MARK, declared=False))
    for use in ("default", "migration") if migrations else ("default",):
        system.streams |= issuers.clocks(use)[0][0].streams


def _add_dates(model: CreditDescription, system: System, scope: Scope, portfolio: Portfolio) -> None:
    due = [date for date in portfolio.dates if date.at <= system.horizon * (1 + 1e-9)]
    system.dated += [(date.at, RiskyDay(portfolio.issuers, date, turn)) for turn, date in enumerate(due)]
    system.streams |= {"risky dates": min(len(due), 16), **(portfolio.news.streams if portfolio.news else {})}
    for index, factors in enumerate(system.wiener):
        volatilities = {}
        for date, given in zip(portfolio.dates, model.risky_dates):
            numbers: dict[str, Any] = {**scope.numbers, "g": itemgetter(date.weight)}
            what = f"volatility {index + 1} of the risky date {date.at:g}"
            own = given.volatility[index] if index < len(given.volatility) else None
            if field := model.number(own, dataclasses.replace(scope, numbers=numbers), what, "g"):
                volatilities[date] = field
                system.also_read.append(field)
        if volatilities and len(factors) > 1:
            raise InputError(
                f'diffusion {index + 1} is a random field, so it cannot move a weight. Put "0" there, and add a factor.'
            )
        if volatilities:
            factors[0].coupling = moving_weights(portfolio.dates, volatilities)
            system.own_drifts.append((f"the risky dates' weights that move with factor {index + 1}", None))
    if portfolio.news and (lowest := portfolio.news.drift_at_median())[1] < 0:
        system.own_drifts.append(("the drift that pays for news", lowest))


def _add_remarks(model: CreditDescription, system: System, portfolio: Portfolio) -> None:
    constraints = [
        Constraint(
            "negative_default_rate",
            lambda view: view.state[NEGATIVE_RATE],
            1e-4,
            "On {share} of paths a default rate, migration rate or weight was negative, and was taken as zero. That "
            "lowers risky bonds by {mean} on average. Make the spread's volatility proportional to h - riskfree.",
        ),
        Constraint(
            "curves_out_of_order",
            lambda view: view.disorder(),
            1e-4,
            "On {share} of paths a curve lay under a better one, by {mean} on average. Ratings go best first.",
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
