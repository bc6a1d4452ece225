"""What can be read off the paths of a credit model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbeta.arrays import Array, evenly
from hbeta.errors import choice
from solvers.equation.tracked import Tracked
from solvers.equation.view import Output
from solvers.flows.reading import single
from solvers.flows.state import State
from solvers.formulas.parse import Words
from solvers.formulas.tree import ZERO, Node, name, read, total
from solvers.models.credit.flows.defaults import ALIVE, CURVE, EXPECTED_LOSS, FACE, FIRST_LOST, LOST, SURVIVAL, Issuers
from solvers.models.credit.flows.news import Announcements
from solvers.models.credit.flows.risky_dates import KnownDate
from solvers.models.rates.view import RatesView
from solvers.noise.noise import Noise


@dataclass(frozen=True)
class Portfolio:
    """Issuer j starts on curve j + 1, named `labels[j]`. `main` is the one that is meant when none is named."""

    labels: Sequence[str]
    main: int
    issuers: Issuers
    treasury: bool
    ordered: bool
    dates: Sequence[KnownDate]
    news: Announcements | None
    #: The maturity dates at which the term structure is saved.
    due: Array


class CreditView(RatesView):
    """With ratings, a name as the last argument means an issuer that started in that rating."""

    words = Words(
        (*RatesView.words.variables, "alive", "face", "lost", "defaults", "first_lost"),
        {
            **RatesView.words.functions,
            "rate": (1, 2),
            "risky_bond": (1, 2),
            "rated": (1, 2),
            "alive": (0, 1),
            "face": (0, 1),
            "lost": (0, 1),
        },
    )
    _covered = (*RatesView._covered, "alive", "face")

    def __init__(self, watch: Tracked, state: State, t: float, noise: Noise, book: Portfolio) -> None:
        super().__init__(watch, state, t, noise)
        self._portfolio = book

    @classmethod
    def _features(cls, model: Any, span: float) -> list[list[Node]]:
        labels = [str(own.name) for own in model.ratings or model.names]
        some = [labels[k] for k in evenly(len(labels), 4)]
        spreads = [read("rate", x, label) - read("rate", x) for x in (0, span / 3, span) for label in some]
        standing = (
            total([read("rated", label) * k for k, label in enumerate(labels)]) if model.ratings else name("defaults")
        )
        return [*super()._features(model, span), spreads, [standing], [read("face")]]

    @classmethod
    def _claims(cls, model: Any, leaf: Node) -> list[Node]:
        if leaf.value in ("defaults", "first_lost"):
            return [read("risky_bond", 0, str(own.name)) for own in model.names]
        if leaf.value in ("alive", "lost", "face", "rated"):
            return [Node("read", (ZERO, *leaf.args[leaf.value == "rated" :]), "risky_bond")]
        return [leaf] if leaf.value == "risky_bond" else super()._claims(model, leaf)

    def _index(self, label: Any) -> int:
        return (
            self._portfolio.main
            if label is None
            else self._portfolio.labels.index(choice(label, "The name", self._portfolio.labels))
        )

    def _fact(self, fact: str, label: Any) -> Array:
        return np.asarray(self._portfolio.issuers.fact(self.state, fact)[self._index(label)])

    def alive(self, label: Any = None) -> Array:
        return self._fact(ALIVE, label)

    def face(self, label: Any = None) -> Array:
        return self._fact(FACE, label)

    def lost(self, label: Any = None) -> Array:
        return self._fact(LOST, label)

    def _survival(self, label: Any = None) -> Array:
        return self._fact(SURVIVAL, label)

    def _expected_loss(self, label: Any = None) -> Array:
        return self._fact(EXPECTED_LOSS, label)

    def _unless_default(self, x: float, label: Any = None) -> Array:
        return np.asarray(self._before_default(np.array([x]), label)[0])

    def _if_default(self, x: float, label: Any = None) -> Array:
        """Near enough, and the same whatever was drawn."""
        recovered = self._portfolio.issuers.recovered[self._index(label) + 1]
        return np.asarray(recovered * (self.bond(x) if self._portfolio.treasury else self._unless_default(x, label)))

    @property
    def defaults(self) -> Array:
        return self._portfolio.issuers.defaults(self.state)

    @property
    def first_lost(self) -> Array:
        return self.state[FIRST_LOST]

    def rated(self, rating: Any, label: Any = None) -> Array:
        return np.asarray(self.alive(label) * (self._fact(CURVE, label) == self._index(rating) + 1))

    def _forwards(self, x: Array) -> Array:
        """(labels, maturities, paths)."""
        rates = self._values(x, slice(1, self.tracked.rows.stop))
        for date in self._portfolio.dates:
            if date.spare is not None:
                rates += self._values(x, slice(date.spare, date.spare + 1)) * (self.t + x >= date.at)[:, None]
        return rates

    def rate(self, x: Any, label: Any = None) -> Array:
        if label is None:
            return super().rate(x)
        return np.asarray(self._forwards(np.array([single(x, "The maturity in rate()")]))[self._index(label), 0])

    def _before_default(self, x: Array, label: Any) -> Array:
        """The price of one bond of the issuer's present curve: (maturities, paths)."""
        portfolio, j = self._portfolio, self._index(label)
        rows = slice(1, self.tracked.rows.stop) if portfolio.ordered else slice(j + 1, j + 2)
        own = self._fact(CURVE, label).astype(np.intp) - rows.start
        # Every issuer of a rated model reads all the curves, so those are integrated once.
        if (key := ("integrals", rows.start, rows.stop, x.tobytes())) not in self._read:
            self._read[key] = self._integrals(x, rows)
        integrals = self._read[key]
        exponent = integrals[0].copy() if len(integrals) == 1 else integrals[own, :, np.arange(len(own))].T.copy()
        for date in portfolio.dates:
            if len(beyond := np.flatnonzero(self.t + x >= date.at - 1e-9)) and date.at > self.t - 1e-9:
                exponent[beyond] += self.state[date.weight]
                if date.spare is not None:
                    ends = self._integrals([max(date.at - self.t, 0), *x[beyond]], slice(date.spare, date.spare + 1))[0]
                    exponent[beyond] += ends[1:] - ends[0]
        if portfolio.news:
            exponent += portfolio.news.weights(self.state, self.noise, self.t, x)
        return np.asarray(np.exp(-exponent))

    def _risky_bonds(self, x: Array, label: Any) -> Array:
        issuers, j, price = self._portfolio.issuers, self._index(label), self._before_default(x, label)
        if j in issuers.spare:
            row, dead, consumed = issuers.spare[j], np.flatnonzero(self.alive(label) == 0), self.state.consumed
            carried = self.today.passed(self.t, x)[self._fact(CURVE, label)[dead].astype(np.intp)].T
            kept = consumed[row, dead] + self._integrals(x, slice(row, row + 1))[0][:, dead] + carried
            price[:, dead] = np.exp(consumed[0, dead] - kept)
        elif self._portfolio.treasury:
            price = np.where(self.alive(label), price, self._bonds(x))
        return np.asarray(self.face(label) * price)

    def risky_bond(self, x: Any, label: Any = None) -> Array:
        return np.asarray(self._risky_bonds(np.array([single(x, "The maturity in risky_bond()")]), label)[0])

    def outputs(self, maturities: Array) -> dict[str, Output]:
        portfolio, found = self._portfolio, super().outputs(maturities)
        spreads = self._forwards(maturities) - found["forward"].values
        structure = self._before_default(np.maximum(portfolio.due - self.t, 0), None)
        found |= {
            "credit_spread": Output(("curve", "maturity"), spreads, "forward spread"),
            "risky_bond": Output(("maturity",), self._risky_bonds(maturities, None), "risky bond, or its recovery"),
            "term_structure": Output(("due",), structure, "price before default of the risky bond due on a date"),
            "defaulted": Output(
                ("curve",),
                1 - portfolio.issuers.fact(self.state, ALIVE),
                "1 if the issuer that started here has defaulted",
            ),
        }
        if portfolio.ordered and len(portfolio.labels) > 1:
            found["rated"] = Output(
                ("curve",),
                np.array([self.rated(label) for label in portfolio.labels]),
                "1 if the issuer has this rating",
            )
        return found

    def _lowest_spread(self, maturities: Array) -> Array:
        return np.asarray((self._forwards(maturities) - self._values(maturities, self._own)).min(axis=(0, 1)))

    def coordinates(self) -> dict[str, Array]:
        return {"curve": np.array(self._portfolio.labels, dtype=object), "due": self._portfolio.due}

    def martingales(self, dates: Array) -> dict[str, Array]:
        found, deflator = super().martingales(dates), self.deflator
        for label in self._portfolio.labels:
            prices = deflator * self._risky_bonds(dates - self.t, label)
            found |= {f"bond of {label} due at {date:g}": row for date, row in zip(dates, prices)}
        return found

    def disorder(self) -> Array:
        """How far a curve lies under the next better one, on the first half of the mesh's cells."""
        curves = self._values(self.axis.nodes[: self.axis.size // 2 + 1], self.tracked.rows)
        return np.asarray(
            ((curves[:-1] if self._portfolio.ordered else curves[:1]) - curves[1:]).max(axis=(0, 1), initial=0)
        )

    def below_recovery(self) -> Array:
        """How far the longest risky bonds lie under their recovery, in risk-free bonds."""
        integrals = self._integrals(self.axis.end, self.tracked.rows)[:, 0]
        recovered = self._portfolio.issuers.terms_at(self.state, self.t).recovered
        return np.asarray((recovered - np.exp(integrals[0] - integrals)).max(axis=0, initial=0))
