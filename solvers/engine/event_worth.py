"""By how many notionals one jump, default or other event can move each claim of the martingale check."""

from solvers.engine.simulation import Simulation
from solvers.formulas.algebra import vanishes


class EventWorth:
    """The worth is 0 for a claim that no event moves, and otherwise 1."""

    def __init__(self, simulation: Simulation) -> None:
        self._system = simulation.plan.system

    def of_bonds(self) -> float:
        """For the model's own claims, which pay at most their notional."""
        return float(bool(self._system.streams.keys() - self._system.streams_of_variables))

    def of_variable(self, name: str) -> float:
        """For a traded variable, which an event moves by its own jump or through the deflator."""
        system = self._system
        fields = [term.field for driver in system.drivers for term in driver.terms if term.variable == name]
        moved = system.unpaid or not all(vanishes(field.tree) for field in (*fields, *system.jump_prices))
        return float(moved and bool(system.streams))
