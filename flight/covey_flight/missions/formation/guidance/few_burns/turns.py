"""Negotiating a few burns each.

A small change of a burn moves its coasts far, so two craft that are in each other's way cannot both move at once. In each
round every craft draws a lot, and takes a turn if its lot beats those of all that it is too near. So distant craft take
their turns together. A turn is a descent with a limit on its work. One that leaves a shortfall is followed by turns that
begin afresh from shaken burns, up to a limit too.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covey_flight.missions.formation.guidance.few_burns.descent import TURN_WORK, Candidate, Descent
from covey_flight.missions.formation.guidance.few_burns.encounters import Company, Neighbour
from covey_flight.missions.formation.guidance.few_burns.seeds import (
    USUAL_BURNS,
    most_planned,
    opening,
    padded,
    shaken,
)
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep, earlier_strips, sweep_of
from covey_flight.missions.formation.guidance.negotiation import Negotiator, Peer
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.guidance.work import Work

_MOST_NEW = 40  # paths that are looked at in one round
_AT_ONCE = 16  # of those, together, and so in memory together
HEED = 1.6  # times its ellipsoid: a craft that stays farther off is left out of a descent
_CONTENT = 0.04  # of its least fuel: the price of lost margins that a craft accepts
_WORTHWHILE = 0.01  # of its merit, for which it changes its path
_PADDING = 3  # burns of no size that a turn begins with
_SHAKES = 8  # that are tried in a turn, of which the best is descended from
_RESTARTS_FOR_MARGIN, _RESTARTS_FOR_DISTANCE = 3, 16  # turns in a row that gain little
_MOST_TURNS = 40
_SWARM_TURNS, _FEWEST_TURNS = 300, 3  # shared out, so that a large swarm with no safe plan says so in minutes
_STEPS = 12  # of a descent, before the dispersion is simulated again


@dataclass(frozen=True)
class _Look:
    """At one craft's path, from this craft's own."""

    path: Trajectory
    reach: float  # of their nearest encounter


def reaches(
    own: Trajectory, sweep: BurnSweep, others: Sequence[Trajectory], rules: Rules, is_whole: bool = False
) -> list[float]:
    """How near each comes, in units of its ellipsoid, up to `HEED`."""
    assert rules.burns is not None
    found = np.full(len(others), HEED)
    for first in range(0, len(others), _AT_ONCE):
        some = [
            Neighbour.beside(own, each, sweep_of(each, rules), rules, is_whole)
            for each in others[first : first + _AT_ONCE]
        ]
        separations = Company(some, rules).separations(sweep)
        assert separations is not None
        encounters = separations.encounters(sweep.samples.times_s, rules.burns.sigmas, HEED)
        np.minimum.at(found, first + separations.neighbour[encounters.row], encounters.reach)
    return found.tolist()


class BurnTurns(Negotiator):
    def __init__(
        self, descent: Descent, path: Trajectory, sweep: BurnSweep, rank: int, earlier: Sequence[Trajectory]
    ) -> None:
        """`earlier` has the others' paths in a manoeuvre before, whose strips last into this one."""
        super().__init__(descent.transfer, descent.rules, rank, path)
        self._descent, self._sweep = descent, sweep
        strips = (earlier_strips(each, sweep.samples, self.rules) for each in earlier)
        self._earlier = [each for each in strips if len(each.sample)]
        self._looks: dict[str, _Look] = {}
        self._judged: Candidate | None = None
        self._wants_turn, self._turns, self._idle_turns = True, 0, 0
        self._accepted_m = 0.0  # the price of shortfalls that it has given up on

    @classmethod
    def opened(
        cls,
        transfer: TransferProblem,
        rules: Rules,
        rank: int,
        earlier: Sequence[Trajectory],
        told: Trajectory | None,
    ) -> "BurnTurns | None":
        """`told` is the path that it announced before a reboot."""
        if (found := opening(transfer, rules, Work(2 * TURN_WORK))) is None:
            return None
        descent, path, sweep = found
        if told:
            path, sweep = told, BurnSweep.of(told, rules, windows=descent.windows)
        return cls(descent, path, sweep, rank, earlier)

    @property
    def restless(self) -> bool:
        return self._wants_turn

    def revise(self, round_number: int, peers: Mapping[str, Peer]) -> bool:
        work, self._wants_turn = Work(TURN_WORK), True
        if not self._look_at(peers, work) or work.share_spent > 0.5:
            return False
        if self._judged is None:
            self._judged = self._descent.judged(self._sweep, self._company(), work)
        best, was_stuck = self._judged, self.stuck
        self._wants_turn = self._is_worth_a_turn(best)
        self.stuck = best.is_too_near and not self._wants_turn
        rivals = [peers[name] for name, look in self._looks.items() if look.reach < 1]
        lots = (_lot(each.rank, round_number) for each in rivals if each.rank >= 0 and not each.stuck)
        if not self._wants_turn or max(lots, default=0) > _lot(self.rank, round_number):
            return self.stuck != was_stuck
        return self._take_turn(best, peers, work)

    def _look_at(self, peers: Mapping[str, Peer], work: Work) -> bool:
        """True once it has seen every craft's latest path."""
        new = [
            name
            for name, peer in peers.items()
            if name not in self._looks or self._looks[name].path is not peer.path
        ]
        paths = [peers[name].path for name in new[:_MOST_NEW]]
        work.spend(len(paths) * TURN_WORK // _MOST_NEW)
        for name, path, reach in zip(
            new, paths, reaches(self.path, self._sweep, paths, self.rules), strict=False
        ):
            before, self._looks[name] = self._looks.get(name), _Look(path, reach)
            if reach < HEED or (before and before.reach < HEED):
                self._judged = None
        self._looks = {name: look for name, look in self._looks.items() if name in peers}
        return len(new) <= _MOST_NEW

    def _company(self, more: Sequence[Trajectory] = ()) -> Company:
        paths = [*(look.path for look in self._looks.values() if look.reach < HEED), *more]
        near = [Neighbour.beside(self.path, each, sweep_of(each, self.rules), self.rules) for each in paths]
        return Company(near, self.rules, self._earlier)

    def _is_worth_a_turn(self, best: Candidate) -> bool:
        content_m = _CONTENT * self._descent.scale_m
        most = min(_MOST_TURNS, max(_SWARM_TURNS // (1 + len(self._looks)), _FEWEST_TURNS))
        if self._turns >= most or (best.risk_m < content_m and not best.is_too_near):
            return False
        if best.risk_m > 1.2 * self._accepted_m + content_m:  # another craft has come nearer
            self._idle_turns = min(self._idle_turns, _RESTARTS_FOR_MARGIN - 1)
        return self._idle_turns < (_RESTARTS_FOR_DISTANCE if best.is_too_near else _RESTARTS_FOR_MARGIN)

    def _take_turn(self, before: Candidate, peers: Mapping[str, Peer], work: Work) -> bool:
        descent, company, strangers = self._descent, self._company(), list[Trajectory]()
        self._turns += 1
        start, best = self._start(before, company, work), None
        everyone = [look.path for look in self._looks.values()]
        for _ in range(2):
            lowered = descent.pruned(descent.lowered(start, company, work, _STEPS), company, work)
            if (flown := descent.flown(lowered.sweep.burns)) is None:
                break
            # The new burns may sweep past craft that the old ones left alone.
            found = reaches(*flown, everyone, self.rules)
            work.spend(len(everyone) * TURN_WORK // 400)
            looks = zip(self._looks.values(), found, strict=True)
            strangers = [
                *dict.fromkeys(
                    [*strangers, *(look.path for look, reach in looks if reach < HEED <= look.reach)]
                )
            ]
            company = self._company(strangers)
            start = descent.judged(flown[1], company, work)
            is_no_worse = before.is_too_near or not start.is_too_near
            if descent.can_fly(start) and is_no_worse and (best is None or start.merit_m < best[0].merit_m):
                best = start, flown[0], found
            if work.is_spent or (start.risk_m < _CONTENT * descent.scale_m and descent.can_fly(start)):
                break
        gain_m = before.merit_m - best[0].merit_m if best else 0.0
        has_moved = best is not None and gain_m > _WORTHWHILE * min(before.merit_m, descent.scale_m)
        self._idle_turns = 0 if gain_m > 0.3 * before.risk_m else self._idle_turns + 1
        if best and has_moved:
            self._sweep, self.path, self._judged = best[0].sweep, best[1], None
            self._looks = {
                name: replace(look, reach=reach)
                for (name, look), reach in zip(self._looks.items(), best[2], strict=True)
            }
        self._accepted_m = (best[0] if best and has_moved else before).risk_m
        return has_moved

    def _start(self, best: Candidate, company: Company, work: Work) -> Candidate:
        descent, random = self._descent, np.random.default_rng([self.rank, self._turns])
        most = most_planned(self.rules, max(USUAL_BURNS + 2 * best.is_too_near, len(best.sweep.burns)))
        if self._idle_turns and len(descent.spans_s):
            shakes = (shaken(descent, best.sweep.burns, most, random) for _ in range(_SHAKES))
            judged = [
                descent.judged(descent.aimed(replace(best.sweep, burns=each)), company, work)
                for each in shakes
            ]
            best = min(judged, key=lambda each: each.merit_m)
        burns = padded(descent, best.sweep.burns, min(most, len(best.sweep.burns) + _PADDING), random)
        return descent.judged(replace(best.sweep, burns=burns), company, work)


def _lot(rank: int, round_number: int) -> int:
    return zlib.crc32(f"{rank * 7919 + round_number * 104_729}/{rank}".encode())
