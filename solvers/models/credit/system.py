"""Puts together the flows of a credit model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from hbeta.arrays import Array
from hbeta.errors import InputError, brief, choice, real
from solvers.equation.diffusion import Diffusion, add_diffusion
from solvers.equation.jumps import law_in
from solvers.equation.numeraires import numeraires
from solvers.equation.sources import require_intensity
from solvers.equation.system import Driver, System
from solvers.flows.effects import Effect
from solvers.flows.events import EventfulTransport, OnStrip, Readings
from solvers.flows.fields import Field
from solvers.flows.flow import Span
from solvers.flows.jump_drift import Source
from solvers.flows.scope import Scope, on_riskfree
from solvers.flows.state import Layout, State
from solvers.formulas.algebra import constant
from solvers.formulas.parse import parse
from solvers.formulas.tree import ZERO, Node, name
from solvers.models.credit.default_terms import add_default_terms, jump_effects
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.flows.coupling import Migration, NameContagion, TreasuryRecovery
from solvers.models.credit.flows.defaults import OUT_OF_RANGE, Issuers
from solvers.models.credit.flows.news import Announcements, MovingNews, SteadyNews
from solvers.models.credit.flows.risky_dates import BEYOND_CERTAIN, KnownDate, RiskyDay, moving_weights
from solvers.models.credit.remarks import add_remarks
from solvers.models.credit.view import CreditView, Portfolio
from solvers.noise.laws import atoms
from solvers.noise.noise import Noise
from solvers.noise.quadrature import Rule

_ONE_MARK = ((1.0, 1.0),)
_MOST_PENDING = 500


def credit_system(model: CreditDescription, horizon: float, slots: int = 12) -> System:
    """`slots` are those for announced dates. If the news' intensity turns out to need more, it starts again."""
    count, issuers, news = len(model.labels), _issuers(model), _news(model, horizon, slots)
    dates = _dates(model, count + 1 + len(issuers.spare))
    spare = len(issuers.spare) + sum(date.spare is not None for date in dates)
    numbers = [*issuers.numbers, BEYOND_CERTAIN, *(date.weight for date in dates), *(news.numbers if news else ())]
    if model._moving_recovered or any(member.jump_loss is not None for member in model.members):
        numbers.append(OUT_OF_RANGE)
    layout = Layout(model.space.maturity, count + 1 + spare, tuple(numbers), spare)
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
        news,
        _due(model, horizon),
    )
    view, labels = partial(CreditView, book=portfolio), ("the risk-free curve", *model.labels)
    system = model._blank(horizon, layout, view, 0, labels, issuers.initial() | weights)
    system.ordered, system.unbounded = portfolio.ordered, list(weights)
    if news:
        system.carried_drifts.append(partial(news.drift, model.space, slice(1, count + 1)))

    def pick(label: Any) -> int:
        return 1 + model.labels.index(choice(label, "The name in rate()", model.labels))

    scopes = [
        system.scope(slice(k, k + 1), numbers=numeraires(0) | {"defaults": issuers.defaults}, pick=pick, label=label)
        for k, label in enumerate(("", *model.labels))
    ]
    if isinstance(news, MovingNews) and (needed := _add_intensity(model, system, scopes[0], news)) > slots:
        return credit_system(model, horizon, needed)
    sources = _add_noise(model, system, scopes, partial(jump_effects, model, scopes, portfolio))
    add_default_terms(model, system, scopes, issuers, sources)
    _add_events(model, system, scopes, portfolio)
    _add_dates(model, system, scopes[1], portfolio)
    add_remarks(model, system, portfolio)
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
    facts = np.arange(1, count + 1), np.append(0, model.recovered), in_kind, spare, groups, write_down
    return Issuers(*facts, weighted=_defaults_stand_alone(model))


def _defaults_stand_alone(model: CreditDescription) -> bool:
    """Whether each issuer defaults at most once, by its own curve alone, and moves nothing by that."""
    own = (getattr(member, term, None) for member in model.members for term in ("contagion", "jump_loss"))
    others = model.migration or model.risky_dates or model.news or model.recovery == "write-down"
    return not others and all(term is None for term in (*own, *model._prices))


def _dates(model: CreditDescription, row: int) -> list[KnownDate]:
    dates = []
    for k, date in enumerate(model.risky_dates):
        moves = bool(_coefficients(date.volatility, f"The volatility of the risky date {date.at:g}"))
        moves |= bool(date.jumps)
        if moves and len(model.labels) > 1:
            raise InputError(
                "A risky date's weight can move only with one rating, since its drift reads the issuer's curve. Drop "
                "its volatility and its jumps."
            )
        dates.append(KnownDate(float(date.at), f"weight {k}", row if moves else None))
        row += moves
    return dates


def _news(model: CreditDescription, horizon: float, slots: int) -> Announcements | None:
    if model.news is None:
        return None
    delay = law_in(model.news.delay, "The delay of news")
    if delay.cdf is None or delay.support[0][0] < 0:
        raise InputError("The delay of news must be positive and have a density. Use the law exponential or uniform.")
    given, intensity = model.news.weight, constant(parse(model.news.intensity, model._number_words, "news intensity"))
    if isinstance(given, Mapping) or hasattr(given, "support"):
        weight = law_in(given, "The weight of news")
        if weight.support[0][0] < 0:
            raise InputError(f"The weight of news, {brief(given)}, can be negative. Use a law such as exponential.")
        return MovingNews(delay, weight, slots)
    fixed = real(given, "The weight of news", least=0)
    if intensity is None:
        return MovingNews(delay, atoms([fixed], [1]), slots)
    return SteadyNews(real(intensity, "The intensity of news", least=0), delay, fixed, horizon)


def _add_intensity(model: CreditDescription, system: System, scope: Scope, news: MovingNews) -> int:
    """Returns how many slots it needs. One that reads the state is given room to grow tenfold."""
    assert model.news
    news.fields = [intensity := model._number(model.news.intensity, scope, "news intensity")]
    require_intensity(system, intensity)
    largest = max(intensity.number(system.start(), t)[0] for t in scope.sample_times(intensity.tree).tolist())
    needed = news.slots_for(1.2 * largest if intensity.steady else 10 * largest + 0.5, system.horizon)
    if needed > _MOST_PENDING and news.slots_for(largest, system.horizon) > _MOST_PENDING:
        raise InputError(f"{intensity.label} would leave over {_MOST_PENDING} dates pending. Lower it, or the delay.")
    return min(needed, _MOST_PENDING)


def _due(model: CreditDescription, horizon: float) -> Array:
    known = np.array([date.at for date in model.risky_dates])
    last = min(max([horizon + 3, *(known + 1)]), model.space.maturity.end)
    grid = np.linspace(0, last, 41 if model.news else 11)
    return np.unique(np.concatenate([grid, known, known - 1e-6]).clip(0).round(9))


def _coefficients(given: Any, what: str) -> Sequence[Any]:
    if not isinstance(given, list | tuple):
        raise InputError(f"{what} is {brief(given)}; give a list, with one formula for each driver.")
    return given


def _add_noise(
    model: CreditDescription, system: System, scopes: list[Scope], effects: Callable[[int], list[Effect]]
) -> list[Source | None]:
    for member in model.members:
        for table, count in model._driver_counts.items():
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
                fields.append(Field(on_riskfree(riskfree.tree), scope, f"{member.name}, following {riskfree.label}"))
        return fields

    sources = model._add_drivers(system, scopes[0], lambda own, table, k: [own, *risky(table, k, own)], effects)
    lists = [own.volatility or () for own in (*model.members, *model.risky_dates)]  # type: ignore[attr-defined]
    for index in range(len(model.diffusion), max(map(len, lists))):
        fields = risky("volatility", index, None) or [Field(ZERO, scopes[1], f"factor {index + 1}")]
        add_diffusion(system, Diffusion(0), f"factor {index + 1}", fields, None)
    model._add_variables(system, scopes[0])
    return sources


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

        def act(state: State, noise: Noise, strip: Array, values: Readings) -> None:
            if news:
                news(state, noise, strip, values)
            issuers.run(state, noise, span, values, lambda: strip, system.today)

        return act

    if links:
        system.others.append(NameContagion(issuers, links, system.today))
        start = system.start()
        rates = issuers.terms_at(start, 1e-9 * system.horizon).rates(start.curves[:, 0])[issuers.starts, 0]
        for field, causes in links:
            system.drivers.append(
                Driver([field], _ONE_MARK, partial(Rule, np.ones(1), rates[causes].sum(keepdims=True)))
            )
    else:
        system.transport = EventfulTransport(
            system.today, events, [*issuers.fields, *(portfolio.news.fields if portfolio.news else ())]
        )
    if portfolio.treasury:
        system.others.append(TreasuryRecovery(issuers))
        for scope in (
            own for k, own in enumerate(scopes) if issuers.recovered[k] or k in issuers.formulas["recovered"]
        ):
            size = Field(name("riskfree") - name("h"), scope, f"the treasury recovery of {scope.label}")
            system.drivers.append(Driver([size], _ONE_MARK, declared=False))
    moves = {
        (i + 1, k + 1): model.number(rate, scopes[0], f"migration from {model.labels[i]} to {model.labels[k]}")
        for (i, k), rate in model.migration.items()
    }
    if migrations := {at: field for at, field in moves.items() if field}:
        prices = {
            (i + 1, k + 1): model.number(price, scopes[0], "migration_price_of_risk")
            for (i, k), price in model._migration_prices.items()
        }
        system.jump_prices += filter(None, prices.values())
        system.others.append(Migration(issuers, migrations, {at: field for at, field in prices.items() if field}))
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
        # An intensity that reads the state may vanish with the rates, and then there is no witness.
        rates = [own.number(system.start(), 0.0)[0] if own.steady else 0.0 for own in portfolio.news.fields]
        drift = lowest[1] * min(rates, default=1.0)
        system.own_drifts.append(("the news", (lowest[0], drift) if drift else None))
