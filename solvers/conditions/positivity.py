"""The conditions under which nonnegative curves, and spreads, stay so."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from solvers.conditions import cones, effort, gap, landing, probe
from solvers.conditions.compensator import Compensator, compensated, is_compensated
from solvers.conditions.cones import Part
from solvers.conditions.landing import stays_above
from solvers.conditions.proof import BOXES, SAMPLES, Claim, Point, Range
from solvers.conditions.today import NEGATIVE, lowest_today
from solvers.conditions.variables import Variables
from solvers.equation.system import Driver, System
from solvers.formulas.algebra import tidied, vanishes, without_slowest_decay
from solvers.formulas.tree import ZERO, Node, call, name

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
_NO_PROOF = "no proof by interval bounds or algebra"
_UNKNOWN_MEAN = (
    "the mean of the small jumps is known only where their size is a sum of formulas in z times formulas without it, "
    "and their law is a power of z near zero"
)
Finding = dict[str, Any]
STATEMENTS = {
    1: "the volatility vanishes where the {0} is zero",
    2: "no jump takes the {0} below zero",
    3: "the jump size vanishes where the {0} is zero",
    4: "the drift does not point down where the {0} is zero",
    5: "the small jumps have a finite mean size where the {0} is zero",
}
#: Where each stands in the papers: for curves, and for surfaces.
_REFERENCES = {1: ("6.3", "41"), 2: ("6.4", "42"), 3: ("6.5", "43"), 4: ("6.2", None), 5: ("6.1", None)}


def worst(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=(FAILS, UNDECIDED, HOLDS).index, default=HOLDS)


def positivity(system: System) -> dict[str, Any]:
    """`positivity` is about the rates and, where there are risky curves, `spreads` is about their spreads."""
    plain = _cone(system, cones.RATES)
    if system.riskfree is None or system.tracked.rows.stop == 1:
        return {"positivity": plain}
    floor, spreads = floor_and_spreads(system)
    # Rates also stay nonnegative if the risk-free curve does and the others start above it and stay so.
    above = lowest_today(system).spread >= NEGATIVE and spreads["verdict"] != FAILS
    if floor["verdict"] == FAILS or (plain["verdict"] != HOLDS and above):
        plain = floor | {"verdict": worst([floor["verdict"], spreads["verdict"]])}
    return {"positivity": plain, "spreads": spreads}


def floor_and_spreads(system: System) -> tuple[Finding, Finding]:
    floor = _cone(system, cones.FLOOR)
    # Spreads are proved for a nonnegative risk-free curve only if it is known to be so.
    signed = floor["verdict"] != HOLDS or lowest_today(system).riskfree < NEGATIVE
    return floor, _cone(system, cones.SPREADS, signed) | {"riskfree_may_be_negative": bool(signed)}


def finding(of: str, condition: int, cone: str, found: Finding, part: Part | None = None) -> Finding:
    on_curves, on_surfaces = _REFERENCES[condition]
    reference = f"Tappe ({on_curves})"
    if part and part.field.scope.eta is not None and on_surfaces:
        reference = f"Schmidt and Tappe ({'44' if part.driver.felt and condition == 3 else on_surfaces})"
    statement = STATEMENTS[condition].format(cones.LEVELS[cone])
    return {"of": of, "condition": condition, "statement": statement, "reference": reference, **found}


def findings_of(system: System, parts: list[Part]) -> list[Finding]:
    """Return a finding for each condition that each part must meet. All the parts belong to one cone."""
    findings = []
    if parts and system.layout.variables:
        variables = Variables(system, parts[0].signed)
        parts = [replace(part, variables=variables) for part in parts]
    for part in parts:
        for condition in part.driver.conditions:
            with effort.share():
                found = _settle(system, part, condition)
                if found["verdict"] == FAILS and part.driver.intensity and not part.driver.intensity.steady:
                    found = _settle(system, cones.while_jumping(part), condition)
            mark = found.get("witness", {}).get("mark")
            findings.append((part, finding(part.field.label_at(mark), condition, part.cone, found, part)))
    drifts = []
    for scope in dict.fromkeys(part.field.scope for part in parts if part.cone in (cones.SPREADS, cones.ORDER)):
        # Its drift has the form that is tested only where the first three conditions hold.
        if not any(found["verdict"] == FAILS and part.field.scope is scope for part, found in findings):
            with effort.share():
                drifts += _gap_drift([part for part in parts if part.field.scope is scope])
    return [found for _, found in findings] + drifts


def own_drifts(system: System, cone: str) -> list[Finding]:
    return [finding(label, 4, cone, _own_drift(lowest, cone)) for label, lowest in system.own_drifts]


def verdict_of(findings: list[Finding]) -> Finding:
    return {"verdict": worst(found["verdict"] for found in findings), "conditions": findings}


def _cone(system: System, cone: str, signed: bool = False) -> Finding:
    parts = [part for driver in system.drivers for part in cones.parts(driver, cone, system.horizon, signed)]
    findings = findings_of(system, parts) + (own_drifts(system, cone) if cone != cones.FLOOR else [])
    return verdict_of(findings + singular_weights(system, cone, signed))


def singular_weights(system: System, cone: str, signed: bool) -> list[Finding]:
    """Return a finding for each price of risk or intensity that may be infinite at some state in the cone.

    The conditions leave them out only because the drift vanishes with the noise that they multiply.
    """
    weights = [field for driver in system.drivers for field in (driver.price, driver.intensity) if field]
    findings = []
    for field in dict.fromkeys([*weights, *system.jump_prices]):
        if field.steady or field.tree.opaque:
            continue
        tree = cones.number_of(field, cone)
        driver = next((own for own in system.drivers if own.mark_price is field), Driver([field]))
        variables = Variables(system, signed) if tree.names & set(system.layout.variables) else None
        part = Part(field, cone, tree, cones.DISTANCE, driver, system.horizon, signed, variables=variables)
        with effort.share():
            if not _is_defined(part, tree, BOXES // 5):
                why = "the theorem's assumptions fail, since it is not finite at every such state"
                findings.append(finding(field.label, 4, cone, {"verdict": UNDECIDED, "searched": why}))
    return findings


def _is_defined(part: Part, tree: Node, budget: int) -> bool:
    return Claim(call("-", tree, tree), part.domain(tree), zero=True).proved(budget)


def _settle(system: System, part: Part, condition: int) -> Finding:
    effort.tell(part.field.label)
    if condition == 5:
        return _finite_mean(part)
    if part.driver.is_drift:
        return _with_compensation(system, part)
    if landing.is_shifted(part) and part.hides_the_mark:
        return _on_trial_curves(system, part, condition)
    if landing.is_shifted(part) and "z" not in part.change.names:
        return {"verdict": HOLDS}  # the shift takes the whole jump back
    return _settle_as_it_stands(system, part, condition)


def _finite_mean(part: Part) -> Finding:
    found = Compensator.of(part)
    if found.unknown:
        return {"verdict": UNDECIDED, "searched": _UNKNOWN_MEAN}
    if not found.infinite:
        return {"verdict": HOLDS}
    # Whatever multiplies the infinite part must vanish with the rate.
    loading = replace(part, change=found.infinite[0].loading)
    return _decide(loading, 1) if not loading.change.opaque else {"verdict": UNDECIDED, "searched": _UNKNOWN_MEAN}


def _with_compensation(system: System, drift: Part) -> Finding:
    """Settle an own drift, less the mean of the small jumps that are compensated."""
    every = (part for driver in system.drivers for part in cones.parts(driver, drift.cone, system.horizon))
    corners = compensated(drift, [Compensator.of(part) for part in every if is_compensated(part)])
    if corners is None:
        # Jumps that do not go down have no negative mean, so a witness against the drift alone still counts.
        alone = _settle_as_it_stands(system, drift, 4)
        return alone if alone["verdict"] == FAILS else {"verdict": UNDECIDED, "searched": _UNKNOWN_MEAN}
    findings = (_settle_as_it_stands(system, corner, 4) for corner in corners)
    doubt = next((found for found in findings if found["verdict"] != HOLDS), None)
    if doubt is None or len(corners) == 1 or doubt["verdict"] == UNDECIDED:
        return doubt or {"verdict": HOLDS}
    highest = reduce(partial(call, "max"), [corner.change for corner in corners])
    least_mean = reduce(partial(call, "min"), [corner.compensation for corner in corners])
    found = _settle_as_it_stands(system, replace(drift, change=highest, compensation=least_mean), 4)
    why = "the drift and the mean of the small jumps agree to within the error of that mean"
    return found if found["verdict"] == FAILS else {"verdict": UNDECIDED, "searched": why}


def _settle_as_it_stands(system: System, part: Part, condition: int) -> Finding:
    if part.cone == cones.ORDER and (part.change.opaque or part.hides_the_curve):
        return _on_trial_curves(system, part, condition)
    if not part.change.opaque:
        found = _decide(part, condition)
        if found["verdict"] == HOLDS or not part.integrates:
            return found
    return _on_trial_curves(system, part, condition)


def _on_trial_curves(system: System, part: Part, condition: int) -> Finding:
    if part.cone == cones.ORDER:
        return probe.search_gaps(system, part, condition)
    return probe.search(system, part, condition)


def _gap_drift(parts: list[Part]) -> list[Finding]:
    """One risky curve's findings. Drivers that leave the risk-free curve alone, or move both alike, have none."""
    cone = parts[0].cone
    moved = [part for part in parts if not vanishes(tidied(part.change)) or (cone == cones.ORDER and part.driver.felt)]
    felt = [part for part in moved if not vanishes(tidied(part.lower))]
    doubtful = [part for part in felt if not gap.proved(part)]
    findings = [finding(p.field.label, 4, cone, {"verdict": HOLDS}) for p in felt if p not in doubtful]
    if not doubtful:
        return findings
    searched = "no proof that the lower curve's coefficient and the gap's keep one sign, and no witness on trial curves"
    witness = gap.witness(felt)
    found = {"verdict": FAILS, "witness": witness} if witness else {"verdict": UNDECIDED, "searched": searched}
    return [*findings, finding("; ".join(part.field.label for part in doubtful), 4, cone, found)]


def _own_drift(lowest: tuple[float, float] | None, cone: str) -> Finding:
    if lowest is None:
        return {"verdict": UNDECIDED, "searched": "nothing is proved of this drift"}
    flat = [(0.0, 0.0)]
    return {
        "verdict": FAILS,
        "witness": {
            "time": 0.0,
            "maturity": lowest[0],
            "mark": None,
            "level": 0.0,
            "value": lowest[1],
            "of": cones.LEVELS[cone],
            "curve": cones.knotted(flat),
            "forward": "0",
            "other_curves": {},
        },
    }


def _decide(part: Part, condition: int) -> Finding:
    at_zero = condition != 2
    shifted = landing.is_shifted(part)
    raw = part.change.replace({part.level: ZERO}) if at_zero else part.level + part.change
    trees = [raw]
    if shifted and at_zero:
        trees = [landing.against_another_mark(raw)]
    elif shifted:
        # These only guide the search for a witness, which is then tried with its own shift.
        jumps = landing.shifted_by_the_plain_mean(part), landing.against_another_mark(part.change)
        trees = [part.level + jump for jump in jumps]
    claims = [Claim(tidied(tree), part.domain(tree), zero=condition in (1, 3)) for tree in trees]

    def witness(point: Point) -> dict[str, Any] | None:
        found = part.witness(point, at_zero)
        if not found or not shifted:
            return found
        return landing.after_shift(part, point, found) if not at_zero else found if found["value"] else None

    def proved(budget: int) -> bool:
        if (shifted and not at_zero and part.integrates) or not _is_defined(part, raw, budget):
            return False
        if at_zero:
            return claims[0].proved(budget) or (condition == 4 and _proved_without_decay(part, raw, budget))
        return landing.stays_above_with_the_shift(part, budget) if shifted else stays_above(part, part.change, budget)

    if proved(20) or (part.cone == cones.ORDER and condition == 2 and not shifted and gap.widens(part)):
        return {"verdict": HOLDS}
    if part.integrates:
        return {"verdict": HOLDS} if proved(BOXES // 3) else {"verdict": UNDECIDED, "searched": _NO_PROOF}
    for claim in (*_with_variables_at_start(part, claims[0]), *claims):
        if (point := claim.sampled(lambda point: bool(witness(point)))) is not None:
            return {"verdict": FAILS, "witness": witness(point)}
    with effort.share(1 / 4):
        if proved(BOXES // 3):
            return {"verdict": HOLDS}
    with effort.share(1 / 2):
        if at_zero and _is_defined(part, raw, BOXES) and claims[0].by_algebra():
            return {"verdict": HOLDS}
    for limit in (64, 1e6):
        if isinstance(found := claims[0].search(lambda point: bool(witness(point)), BOXES, limit), dict):
            return {"verdict": FAILS, "witness": witness(found)}
    searched = f"{_NO_PROOF}, and no witness in {3 * SAMPLES:,} samples or by bisection"
    if effort.is_spent():
        searched += ", with the work allowed. A higher effort (hbeta check --effort 10) allows more"
    return {"verdict": UNDECIDED, "searched": searched}


def _proved_without_decay(part: Part, drift: Node, budget: int) -> bool:
    tree = without_slowest_decay(tidied(drift))
    return Claim(tree, part.domain(tree), zero=False).proved(budget)


def _with_variables_at_start(part: Part, claim: Claim) -> list[Claim]:
    """A witness is plainest with them there, so that is tried first."""
    starts = {name(word): start.value for word, start in part.field.scope.layout.variables.items()}
    if not any(variable.value in claim.tree.names for variable in starts):
        return []
    return [claim.within({variable: Range([(at, at)], (at,)) for variable, at in starts.items()})]
