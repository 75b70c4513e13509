"""Why no plan was agreed, with the margin or the limit to relax."""

from covey_ground.missions.formation.agreement.record import Attempt, listed_pairs
from covey_ground.missions.formation.legs.odds import Odds
from covey_ground.missions.formation.terms import FormationTerms


def why_unsettled(terms: FormationTerms, attempt: Attempt) -> str:
    assert attempt.plan is not None
    spacing = attempt.plan.order.rules.spacing
    if any(a.startswith("a cut-off of") for a, _ in attempt.unsafe):
        limit = f"formation.passive_distance_m from {spacing.passive_m:g}"
    else:
        limit = f"formation.safe_distance_m from {spacing.safe_m:g}, or formation.margin_m from {spacing.margin_m:.3g}"
    cure = f"allow more formation.lead_s, time or thrust, or lower {limit}"
    relaxed = "".join(f", or {each}" for each in _limits_on_burns(terms))
    return f"{listed_pairs(attempt.unsafe)} could not be settled; {cure}{relaxed}"


def why_no_burns(terms: FormationTerms, craft: str) -> str:
    cures = [*_limits_on_burns(terms), "allow more time, thrust or formation.tolerance_m"]
    return f"{craft} cannot reach its slot within the limits on its burns; {', or '.join(cures)}"


def why_too_risky(terms: FormationTerms, attempt: Attempt) -> str:
    """Empty if it is not."""
    if not (terms.risk and attempt.odds and attempt.odds.passive_risk > terms.risk):
        return ""
    return f"{risk_told(attempt.odds)}, over formation.risk of {terms.risk:g}; raise that, or {CURE}"


CURE = "lower formation.passive_distance_m, or part the slots radially and across the track"


def risk_told(odds: Odds) -> str:
    blame = f", most of all a cut-off of {' near '.join(odds.worst_pair)}" if odds.worst_pair else ""
    return f"the plan has a risk of {odds.passive_risk:.2g} of breaking the passive distance{blame}"


def _limits_on_burns(terms: FormationTerms) -> list[str]:
    settling_s = max((each.nozzle.settling_s for each in terms.vehicles.values() if each.nozzle), default=0.0)
    limits = {
        f"raise formation.max_burns from {terms.max_burns}": terms.max_burns,
        f"lower craft.min_burn_gap_s from {terms.min_burn_gap_s:g}": terms.min_burn_gap_s,
        f"lower craft.settling_s from {settling_s:g}": settling_s,
        "shorten formation.no_thrust": terms.shaded
        or any(each.no_thrust for each in terms.vehicles.values()),
    }
    return [cure for cure, is_set in limits.items() if is_set]
