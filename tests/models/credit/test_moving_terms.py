"""Recoveries and news that move, jumps that take shares or move weights, and the real world's default rates."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from support import agrees, curve, discount, fair, means, slow_among

from solvers import CreditModel, Diffusion, InputError, Jumps, Name, News, Rating, RiskyDate, Variable, check
from solvers.models.credit import default_terms
from solvers.models.credit.flows import coupling, defaults, joint_jumps, news

MESH = [0, 0.5, 1, 2, 3, 5, 8, 12]
RATES = [Diffusion("0.02*exp(-0.1*x)")]
DELAY = {"law": "exponential", "mean": 0.8}
SIZES = ["0.06*z*exp(-0.3*x)"]


def model(*members, **terms):
    kind = "names" if isinstance(members[0], Name) else "ratings"
    return CreditModel(curve(MESH), terms.pop("diffusion", RATES), **{kind: members}, **terms)


def shocks(intensity=0.6, price=None):
    return [Jumps("exponential", "0.005*z*exp(-0.2*x)", price, intensity=intensity, mean=0.7)]


def joint(recovery, **terms):
    rating = Rating("x", 0.4, "0.35*exp(-0.3*x) + 0.1*(x < 2)", jumps=SIZES, jump_loss=["0.4*(z > 0.5)"])
    return model(rating, jumps=shocks("0.4 + 5*max(rate(0), 0)", "0.2*z"), recovery=recovery, **terms)


def jumping_weights():
    dates = [RiskyDate(1.2, 0.1, jumps=["0.2*z"]), RiskyDate(2.5, 0.2, ["0.2*g"], ["0.5*z*g"])]
    return model(Rating("x", spread="0.15", jumps=["0.1*z*exp(-0.1*x)"]), jumps=shocks(), risky_dates=dates)


def moving_news():
    weight = {"law": "exponential", "mean": 0.2}
    return model(
        Rating("x", 0.0, "0.3"), recovery="write-down", news=News("0.3 + 0.4*t + 10*max(rate(0), 0)", DELAY, weight)
    )


def rated(**terms):
    ratings = Rating("A", 0.4, default_rate=0.05), Rating("B", 0.3, default_rate=0.25)
    return model(*ratings, recovery="market-value", migration=[[0, 0.3], [0.2, 0]], **terms)


def without_premium(patch):
    compete = defaults.compete
    patch.setattr(defaults, "compete", lambda *args: compete(*args[:3], lambda among: (args[3](among)[0], None)))


def without_news_cost(patch):
    patch.setattr(news.Announcements, "_payment", lambda *_: lambda *_: None)


TERMS = {
    "joint drift": (lambda: joint("zero"), lambda patch: patch.setattr(joint_jumps.JumpLoss, "kept", lambda *_: 1.0)),
    "spread taken": (
        lambda: joint("market-value"),
        lambda patch: patch.setattr(default_terms, "spread_taken", lambda _, loss: loss.tree.at(z=0) * 1),
    ),
    "joint treasury": (
        lambda: model(
            Rating("x", "0.2 + 0.05*t", "0.2*exp(-0.3*x)", jump_loss=["0.1"]), jumps=shocks(), recovery="treasury"
        ),
        lambda patch: patch.setattr(coupling, "_exchanging", lambda *_: None),
    ),
    "weights": (jumping_weights, lambda patch: patch.setattr(joint_jumps.WeightJumps, "add_drift", lambda *_: None)),
    "beyond the date": (jumping_weights, lambda patch: patch.setattr(joint_jumps, "compensate", lambda *_: None)),
    "news": (moving_news, without_news_cost),
    "default premium": (lambda: rated(price_of_risk=-0.7), without_premium),
    "migration premium": (lambda: rated(migration_price_of_risk=[[0, -0.6], [0.4, 0]]), without_premium),
    "premium with contagion": (
        lambda: model(
            Name("a", 0.4, "0.2", price_of_risk="-0.5 - 5*rate(0)", contagion="0.1*exp(-0.3*x)"),
            Name("b", "0.5 - 0.3*defaults/2", "0.2", volatility=["0.02*exp(-0.1*x)*(1 + defaults)"]),
            recovery="market-value",
        ),
        without_premium,
    ),
}


@pytest.mark.parametrize("term", slow_among(TERMS, *set(TERMS) - {"news", "default premium"}))
def test_each_term_is_needed(term, monkeypatch):
    make, drop = TERMS[term]
    paths = 2**16 if term in ("joint drift", "beyond the date") else 2**14
    assert fair(means(make(), 2, paths=paths))
    drop(monkeypatch)
    assert not fair(means(make(), 2, paths=paths))


def test_the_rates_that_are_given_are_the_real_worlds():
    found = means(
        rated(diffusion=[], price_of_risk=-0.7, migration_price_of_risk=-0.4),
        3,
        "1 - alive",
        "rated('B')",
        "alive('B')",
    )
    chances = expm(3 * np.array([[-0.35, 0.3, 0.05], [0.2, -0.45, 0.25], [0, 0, 0]]))
    for value, exact in zip(found.estimates.values(), (chances[0, 2], chances[0, 1], 1 - chances[1, 2])):
        assert agrees(value, exact, 3e-4)


def test_a_spread_prices_more_defaults_than_happen():
    found = means(model(Rating("x", spread="0.1", price_of_risk=-1)), 2, "alive", "deflator*alive", steps=4).estimates
    assert agrees(found["alive"], np.exp(-0.2 / np.e), 1e-4)
    assert agrees(found["deflator*alive"], discount(2) * np.exp(-0.2), 1e-4)


def test_one_jump_defaults_several_names_at_once():
    names = [Name(label, spread="0.3", jumps=["0"], jump_loss=["1"]) for label in "abc"]
    crash = Jumps("atoms", "0", intensity=0.2, values=[1], weights=[1])
    found = means(model(*names, diffusion=[], jumps=[crash]), 2, "defaults == 0", "alive('b')", steps=4).estimates
    assert agrees(found["defaults == 0"], np.exp(-2 * (0.2 + 3 * 0.1)), 1e-4)
    assert agrees(found["alive('b')"], np.exp(-0.6), 1e-4)


def test_news_at_a_moving_rate_with_a_random_weight():
    announced = News("0.5 + t", DELAY, {"law": "atoms", "values": [0.1, 0.9], "weights": [0.5, 0.5]})
    found = means(
        model(Rating("x", spread="1"), diffusion=[], news=announced), 2, "alive", "risky_bond(1)**2"
    ).estimates
    assert agrees(found["alive"], np.exp(-2), 1e-4)

    # Campbell's formula, for the dates that fall within a year after the horizon.
    pending = quad(lambda s: (0.5 + s) * np.exp((s - 2) / 0.8) * -np.expm1(-1 / 0.8), 0, 2)[0]
    cost, square = (np.mean(-np.expm1(-k * np.array([0.1, 0.9]))) for k in (1, 2))
    exact = np.exp(-2 + pending * (2 * cost - square)) * (discount(3) / discount(2) / np.e) ** 2
    assert agrees(found["risky_bond(1)**2"], exact, 1e-5)


def test_a_recovery_that_leaves_its_range_on_a_path_is_counted():
    wandering = model(Rating("x", "q", "0.1"), recovery="market-value", variables=[Variable("q", 0.2, 0, ["0", "0.2"])])
    found = means(wandering, 2, paths=4096)
    assert found.diagnostics["share_out_of_range"]["share"] > 0.2
    assert any("held at the bound" in warning for warning in found.warnings)
    assert fair(found)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: model(Rating("x", "0.5 + 0.3*t", "0.1"), recovery="market-value"),
            "is 1.0.* at t = .*from 0 to 0.999",
        ),
        (lambda: model(Rating("x", "-rate(0)", "0.1"), recovery="treasury"), "is -0.02"),
        (lambda: model(Rating("x", "t/9", default_rate=0.1), recovery="treasury"), "Give spread in place"),
        (lambda: model(Rating("x", default_rate=0.1, price_of_risk="-t")), "must be a number"),
        (lambda: model(Rating("x", spread="0.1", jump_loss=["0.5"]), jumps=shocks()), "costs 0.3 a year"),
        (lambda: model(Rating("x", spread="1", jump_loss=["z"]), jumps=shocks()), "and z = "),
        (lambda: model(Rating("x", spread="1", jump_loss=["0.1"])), "0 such drivers"),
        (
            lambda: model(
                Rating("x", spread="1", jump_loss=["0.1"]), jumps=[Jumps("nig", "0", alpha=2, beta=0, delta=1)]
            ),
            "infinitely many",
        ),
        (lambda: model(Rating("x", spread="1"), news=News("1 - t", DELAY, 0.1)), "not negative"),
        (
            lambda: model(Rating("x", spread="1"), news=News(1, DELAY, {"law": "normal", "mean": 0, "sd": 1})),
            "negative",
        ),
        (lambda: model(Rating("x", spread="1"), migration_price_of_risk=1), "no migration"),
    ],
)
def test_bad_terms_are_named_before_the_run(make, message):
    with pytest.raises(InputError, match=message):
        check(make(), 2)
