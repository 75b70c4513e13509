"""Covey's own guidance law. In a manoeuvre it replans inside the corridor, and in a hold it keeps a deadband."""

import zlib
from collections.abc import Mapping

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.evasion import RightOfWay
from covey_flight.missions.formation.guidance.few_burns.flying import BurnByBurn
from covey_flight.missions.formation.guidance.horizon import ShrinkingHorizon
from covey_flight.missions.formation.guidance.keeping import Deadband
from covey_flight.missions.formation.guidance.law import GuidanceLaw, Situation
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import clearances_m

_RETRY_STEPS = 7  # between tries to reach the slot after all; craft take turns, by name


class CorridorMpc(GuidanceLaw):
    def start(self) -> None:
        task = self.task
        in_manoeuvre = BurnByBurn if task.rules.burns else ShrinkingHorizon
        self._planner = Deadband(task, task.station) if task.station else in_manoeuvre(task)
        self._right_of_way = RightOfWay(task.name, task.rules.spacing)
        self._cornered_by: set[str] = set()
        self._flying = task.agreed

    def steer(self, now: Situation) -> Array | None:
        planner, knot = self._planner, self.task.knot_of(now)
        if planner.is_due(now) and not planner.is_breached:
            solved = planner.replan(now)
            now.counters["replans" if solved else "solver_failures"] += 1
            if not solved:
                now.event(
                    "the solver failed or did not converge within its limit of work; flying the last plan",
                    "warning",
                )
        path, strays = planner.watched(now) if now.strays else (planner.path, ())
        yields = self._right_of_way.must_yield(path, strays, planner.detoured)
        if (yields or planner.is_breached) and planner.has_time(knot):
            if not planner.detoured:
                now.event("leaving its corridor to keep clear", "warning")
            planner.evade(now)
            now.counters["detours"] += 1
            self._report_close_passes(now)
        elif planner.detoured and (knot + zlib.crc32(self.task.name.encode())) % _RETRY_STEPS == 0:
            planner.head_home(now)
        self.detour = planner.path if planner.detoured else None
        self.course, self.heading_lvlh = planner.course(), planner.heading_lvlh()
        before, self._flying = self._flying, planner.path
        return None if planner.path is before else planner.path.tail(knot).acceleration_m_s2

    def retarget(self, step: int, target_lvlh: Array, others: Mapping[str, Trajectory]) -> bool:
        planner = self._planner
        return isinstance(planner, ShrinkingHorizon) and planner.retarget(
            self.task.agreed.first + step, target_lvlh, others
        )

    def resume(self) -> None:
        self._planner.is_breached = True  # so it plans a detour, and tells those who think it adrift

    def _report_close_passes(self, now: Situation) -> None:
        path, strays = self._planner.watched(now)
        for stray in strays:
            clearances = clearances_m(path, stray.path) + self.task.rules.spacing.excused_m(path, stray.path)
            too_close = clearances.min() < self.task.rules.spacing.safe_m
            if too_close and stray.drifting and stray.name not in self._cornered_by:
                self._cornered_by.add(stray.name)
                when_s = path.model.times_s[stray.path.first + clearances.argmin()]
                now.event(
                    f"cannot keep clear of {stray.name}: with {when_s - now.t_s:.0f} s of warning, "
                    f"its thrust gives {clearances.min():.1f} m at t = {when_s:.0f} s",
                    "error",
                )
