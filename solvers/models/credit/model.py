"""Defaultable bonds: the models of Schmidt, and of Guembel and Schmidt."""

from solvers.equation.system import System
from solvers.models.credit.description import CreditDescription
from solvers.models.credit.system import credit_system


class CreditModel(CreditDescription):
    """A risk-free `curve` with one issuer's `ratings`, from the best to the worst, or with many `names`.

    recovery: "zero", "market-value", "treasury" or "write-down". recovered: the share kept, where a rating gives none.
    write_down: the law of the share lost, if that is random. start: the issuer's rating, or the name that is meant
    when none is given. migration: a matrix of rates (numbers or formulas; the diagonal is ignored), or a Generator.
    price_of_risk: that of a default, where a rating gives none. migration_price_of_risk: one formula, or a matrix.
    """

    def system(self, horizon: float) -> System:
        return credit_system(self, horizon)
