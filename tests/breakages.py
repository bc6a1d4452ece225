"""Ways to break the simulation on purpose, for tests which show that a check is able to fail.

Each takes pytest's `monkeypatch`, so the damage ends with the test.
"""

from solvers.flows import diffusion
from solvers.flows.transport import Transport
from solvers.models.credit.flows import defaults


def drop_the_drift(monkeypatch):
    """Leave out the no-arbitrage drift of every volatility that does not read the curve."""
    monkeypatch.setattr(diffusion, "integrate_table", lambda axis, table: 0 * table)


def stop_transport(monkeypatch):
    """Make transport do nothing: the curves do not roll down, and the bank account does not grow."""
    monkeypatch.setattr(Transport, "prepare", lambda self, span: lambda state, noise: None)


def draw_no_defaults(monkeypatch):
    """Let no issuer default or migrate on any path. The chances of survival are still computed."""
    monkeypatch.setattr(defaults, "compete", lambda *given: iter(()))
