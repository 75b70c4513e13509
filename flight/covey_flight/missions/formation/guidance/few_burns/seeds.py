"""Sequences of burns to begin a descent from."""

import math
from dataclasses import replace

import numpy as np

from covey_flight.arrays import Array, norm, unit
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence
from covey_flight.missions.formation.guidance.few_burns.descent import ARRIVAL_MISS, Descent, windows_of
from covey_flight.missions.formation.guidance.few_burns.encounters import Company
from covey_flight.missions.formation.guidance.few_burns.feedback import BurnTiming
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep
from covey_flight.missions.formation.guidance.negotiation import arrives
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.trajectory import least_fuel_path
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.guidance.work import Work

USUAL_BURNS = 6  # which meet six conditions of arrival whatever the geometry
_ROOMY_BURNS = 3
_MORE_BURNS = (12, 24, 48)  # for a thruster so weak that it burns in every orbit
_LAST_SHARE = 0.6  # of all the fuel, that the last burn may come to
_SAME_ARC = 0.8  # the cosine by which an arc may turn and still be one burn
_OPENING_STEPS = 15
_NEGLIGIBLE = 1e-3  # of a path's fuel


def most_planned(rules: Rules, usually: int) -> int:
    """A third of the burns that are allowed are kept for trims, if there are errors to trim."""
    assert rules.burns is not None
    if (most := rules.burns.most) is None:
        return usually
    return min(usually, most, max(2, most - max(1, most // 3)) if rules.burns.errors.are_any else most)


def opening(
    transfer: TransferProblem, rules: Rules, work: Work
) -> tuple[Descent, Trajectory, BurnSweep] | None:
    """The best few burns with nobody in the way, with as much time left after them as arrival needs."""
    assert rules.burns is not None
    step_s, errors = float(transfer.steps_s[0]), rules.burns.errors
    delay_s = BurnTiming.of(rules.burns, step_s, transfer.model.grid.period_s).delay_s
    if (free := least_fuel_path(replace(transfer, budget_m_s=np.inf))) is None:
        return None
    # One trim takes out a burn's error of velocity. It takes two to take out how far that has moved the craft.
    error_m_s = (
        math.hypot(errors.fraction, errors.scale / 2, 2**0.5 * errors.tilt_rad)
        * _LAST_SHARE
        * free.delta_v_m_s
    )
    span_s = _LAST_SHARE * free.delta_v_m_s / transfer.vehicle.max_acceleration_m_s2
    needed = (
        2
        if error_m_s * (delay_s + span_s / 2) > ARRIVAL_MISS * rules.tolerance_m / 2
        else int(errors.are_any)
    )
    for trims in range(needed, -1, -1):
        if found := _least_fuel(transfer, rules, trims * delay_s + step_s / 2 * bool(trims), work):
            return found
    return None


def _least_fuel(
    transfer: TransferProblem, rules: Rules, closing_s: float, work: Work
) -> tuple[Descent, Trajectory, BurnSweep] | None:
    windows = windows_of(transfer.vehicle, transfer.times_s)
    is_open = transfer.times_s[1:] <= (windows[-1][1] if windows else 0.0) - closing_s + 1e-6
    path = least_fuel_path(
        replace(transfer, throttle=np.where(is_open, 1 - rules.thrust_reserve, 0.0), budget_m_s=np.inf)
    )
    if path is None or not arrives(path, transfer.target, rules.arrival_m):
        return None
    return _lumped(Descent(transfer, rules, closing_s, path.delta_v_m_s), path, work)


def _lumped(descent: Descent, path: Trajectory, work: Work) -> tuple[Descent, Trajectory, BurnSweep] | None:
    """A path of many steps as a few burns. None if they cannot be fitted in."""
    nobody, arcs = Company([], descent.rules), _arcs(descent, path)
    idle = descent.unaimed(path, BurnSequence.in_steps(descent.transfer.times_s, path.acceleration_m_s2))
    if not len(descent.spans_s) and len(arcs):
        return None
    for most in sorted({most_planned(descent.rules, each) for each in (USUAL_BURNS, *_MORE_BURNS)}):
        burns = _fewer(descent, arcs, most)
        for least in (_ROOMY_BURNS, USUAL_BURNS):
            while 0 < len(burns) < min(least, most):  # too few may not span the six conditions
                burns = with_another(descent, burns, _widest_gap_s(descent, burns))
            best = descent.judged(descent.aimed(replace(idle, burns=burns)), nobody, work)
            best = descent.pruned(descent.lowered(best, nobody, work, _OPENING_STEPS), nobody, work)
            if descent.can_fly(best) and (flown := descent.flown(best.sweep.burns)):
                return descent, *flown
        if len(arcs) <= most:
            break
    return None


def with_another(descent: Descent, burns: BurnSequence, t_s: float) -> BurnSequence:
    """As yet of no size."""
    return descent.sequence(np.append(burns.times_s, t_s), np.vstack([burns.changes_m_s, np.zeros(3)]))


def padded(descent: Descent, burns: BurnSequence, most: int, random: np.random.Generator) -> BurnSequence:
    """With burns of no size wherever there is room, which a descent may find a use for."""
    for t_s in _drawn_s(descent.spans_s, random.random(4 * most)).tolist() if len(descent.spans_s) else ():
        room_s = descent.timing.gap_s + descent.timing.notice_s + burns.spans_s
        if len(burns) < most and (np.abs(t_s - burns.times_s) > room_s).all():
            burns = with_another(descent, burns, t_s)
    return burns


def shaken(descent: Descent, burns: BurnSequence, most: int, random: np.random.Generator) -> BurnSequence:
    """One of: a burn more, a burn moved, or all at new times. It is not yet aimed at the slot."""
    kind, n = random.integers(3), descent.transfer.model.mean_motion_rad_s
    kept = np.arange(len(burns)) if kind else np.zeros(0, np.int64)
    if kept.size and (kind == 1 or len(kept) >= most):
        kept = np.delete(kept, random.integers(len(kept)))
    count = 1 if kept.size else random.integers(min(3, most), max(min(most, 5), len(burns)) + 1)
    times_s = burns.times_s[kept]
    for _ in range(count):  # the roomiest of a few, so that they seldom overlap
        choices_s = _drawn_s(descent.spans_s, random.random(3))
        room_s = (
            np.abs(choices_s[:, None] - times_s)
            .min(axis=1, initial=np.inf)
            .clip(max=3 * descent.timing.gap_s)
        )
        times_s = np.append(times_s, choices_s[room_s.argmax()])
    fresh_m_s = random.normal(0, random.uniform(0.03, 0.25) * n * descent.scale_m, (count, 3))
    return descent.sequence(times_s, np.vstack([burns.changes_m_s[kept], fresh_m_s]))


def _drawn_s(spans_s: Array, shares: Array) -> Array:
    """Evenly over all the spans."""
    sums_s = np.diff(spans_s)[:, 0].cumsum()
    span = sums_s.searchsorted(shares * sums_s[-1])
    return spans_s[span, 1] - (sums_s[span] - shares * sums_s[-1])


def _widest_gap_s(descent: Descent, burns: BurnSequence) -> float:
    choices_s = _drawn_s(descent.spans_s, np.linspace(0.05, 0.95, 19))
    return float(choices_s[np.abs(choices_s[:, None] - burns.times_s).min(axis=1, initial=np.inf).argmax()])


def _arcs(descent: Descent, path: Trajectory) -> BurnSequence:
    """Steps that are too close for two burns, and point much the same way, are one."""
    times_s, impulses_m_s = descent.transfer.times_s, path.acceleration_m_s2 * path.steps_s[:, None]
    sizes_m_s, arcs = norm(impulses_m_s), list[list[int]]()
    for step in np.flatnonzero(sizes_m_s > _NEGLIGIBLE * sizes_m_s.max() + 1e-12).tolist():
        is_close = arcs and times_s[step] - times_s[arcs[-1][-1] + 1] < descent.timing.gap_s
        is_short = is_close and times_s[step] - times_s[arcs[-1][0]] < 3 * descent.timing.gap_s
        if is_short or (
            is_close and unit(impulses_m_s[arcs[-1]].sum(axis=0)) @ unit(impulses_m_s[step]) > _SAME_ARC
        ):
            arcs[-1].append(step)
        else:
            arcs.append([step])
    middles_s = (times_s[:-1] + times_s[1:]) / 2
    return descent.sequence(
        np.array([np.average(middles_s[arc], weights=sizes_m_s[arc]) for arc in arcs]),
        np.reshape([impulses_m_s[arc].sum(axis=0) for arc in arcs], (-1, 3)),
    )


def _fewer(descent: Descent, burns: BurnSequence, most: int) -> BurnSequence:
    kept = np.argsort(-norm(burns.changes_m_s), kind="stable")[:most]
    return descent.sequence(burns.times_s[kept], burns.changes_m_s[kept])
