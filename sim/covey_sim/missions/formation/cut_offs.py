"""Passive separation, from truth: how near a craft would have come to another, had it lost its thrust for good.

Each burn is cut into short pieces. A copy of the craft is set free at both ends of each piece and coasts for an orbit,
while the others fly as they really did. A cut-off within the piece ends up on the line between the two copies.

Copies feel J2 and their own drag. In each step they also get whatever else moved their craft in that step, or the
reference if their craft was thrusting. That is exact under `j2`; under other forces it leaves out how those differ
between a copy and its craft.
"""

import dataclasses
import math

import numpy as np

from covey_flight.arrays import Array, Indices, norm
from covey_flight.astro.earth import MU_M3_S2
from covey_sim.missions.formation.history import History
from covey_sim.physics.closest import Approach, along_cubic_m, nearest_on_segments_m
from covey_sim.physics.earth import OblateEarth
from covey_sim.physics.force import Surroundings
from covey_sim.physics.integrator import fourth_order

_STEP_RAD = 0.035  # of the orbit at its lowest: about 30 s
# How far the cut-offs of one piece may lie from their line, which is under acceleration x time^2.
_SAG_M = 0.05
_PAIRS_AT_ONCE = 200_000


def _least_possible_m(before: Array, after: Array, step_s: float) -> Array:
    """From the origin to a line during one step. The states are by piece, craft and end of the line."""
    distances_m = [
        norm(nearest_on_segments_m(each[:, :, 0, :3], each[:, :, 1, :3])[0]) for each in (before, after)
    ]
    travel_m = step_s * np.maximum(norm(before[..., 3:]), norm(after[..., 3:])).max(axis=2)
    return (distances_m[0] + distances_m[1] - travel_m) / 2


class CutOffStudy:
    def __init__(self, history: History, surroundings: Surroundings, orbit_s: float) -> None:
        """The history runs on for an orbit after the last burn."""
        self._history, self._surroundings, self._orbit_s = history, surroundings, orbit_s
        self._step_s = _STEP_RAD * math.sqrt(norm(history.states[:, 0, :3]).min() ** 3 / MU_M3_S2)
        self._ages = math.ceil(orbit_s / self._step_s)
        pieces = [np.zeros((0, 3))]
        # Each craft's last change of thrust, and its acceleration since.
        last: dict[int, tuple[float, float]] = {}
        for t_s, craft, force_n in [
            *history.thrust,
            *((history.end_s - orbit_s, each, np.zeros(3)) for each in range(len(surroundings.names) - 1)),
        ]:
            from_s, size_m_s2 = last.get(craft, (t_s, 0.0))
            if size_m_s2 and t_s > (from_s := max(from_s, 0.0)):
                cuts_s = np.linspace(
                    from_s, t_s, math.ceil((t_s - from_s) * math.sqrt(size_m_s2 / _SAG_M)) + 1
                )
                pieces.append(np.column_stack([np.full(len(cuts_s) - 1, craft), cuts_s[:-1], cuts_s[1:]]))
            last[craft] = (t_s, float(norm(force_n)) / surroundings.mass_kg[1 + craft])
        self._pieces = np.vstack(pieces)  # craft, from and until

    @property
    def work(self) -> int:
        """The number of distances that it takes."""
        return len(self._pieces) * self._ages * len(self._surroundings.names)

    def approaches(self, judged_from_s: Array | None = None) -> list[Approach]:
        """For each piece: the least distance, the time of the cut-off, and the craft cut off with the one that it passes."""
        if not len(self._pieces) or len(self._surroundings.names) < 3:
            return []
        times_s: Array = (
            np.arange(math.ceil(self._history.end_s / self._step_s) + 2, dtype=float) * self._step_s
        )
        self._times_s, self._states = times_s, self._history.at(times_s)
        bodies = np.arange(self._states.shape[1])
        free = self._coasted(
            self._states[:-1].reshape(-1, 6), np.tile(bodies, len(times_s) - 1), self._step_s
        )
        # What else moved each body, by step.
        self._others = self._states[1:] - free.reshape(-1, len(bodies), 6)
        for craft, from_s, until_s in self._pieces:
            steps = slice(int(from_s / self._step_s), int(until_s / self._step_s) + 1)
            self._others[steps, 1 + int(craft)] = self._others[steps, 0]
        parts = np.array_split(self._pieces, len(self._pieces) * len(bodies) // _PAIRS_AT_ONCE + 1)
        return [each for part in parts for each in self._fly(part, judged_from_s)]

    def joint_approaches(self, judged_from_s: Array | None = None) -> list[Approach]:
        """For each piece of time in which any craft burns: the nearest pair, had every craft lost its thrust in it.

        These copies feel only J2 and their own drag, which move them all alike.
        """
        edges_s, bodies = np.unique(self._pieces[:, 1:]), np.arange(1, len(self._surroundings.names))
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        is_burning = (
            (middles_s[:, None] > self._pieces[:, 1]) & (middles_s[:, None] < self._pieces[:, 2])
        ).any(axis=1)
        cuts_s = np.column_stack([edges_s[:-1], edges_s[1:]])[is_burning]
        if not len(cuts_s) or len(bodies) < 2:
            return []
        parts = np.array_split(cuts_s, len(cuts_s) * len(bodies) ** 2 // _PAIRS_AT_ONCE + 1)
        return [each for part in parts for each in self._fly_together(part, bodies, judged_from_s)]

    def _fly_together(self, cuts_s: Array, bodies: Indices, judged_from_s: Array | None) -> list[Approach]:
        a, b = np.triu_indices(len(bodies), 1)
        early, late = (self._history.at(each)[:, 1:] for each in cuts_s.T)
        spans_s = np.diff(cuts_s).repeat(len(bodies))[:, None]
        count, early = math.ceil(spans_s.max() / self._step_s), early.reshape(-1, 6)
        for _ in range(count):
            early = self._coasted(early, np.tile(bodies, len(cuts_s)), spans_s / count)
        copies = np.stack([early.reshape(late.shape), late], axis=2)  # by piece, craft and end
        owners, step_s = np.tile(bodies.repeat(2), len(cuts_s)), self._orbit_s / self._ages
        least_m, before = np.full((len(cuts_s), len(a)), np.inf), copies[:, a] - copies[:, b]
        for age in range(self._ages):
            copies = self._coasted(copies.reshape(-1, 6), owners, step_s).reshape(copies.shape)
            after = copies[:, a] - copies[:, b]
            near = _least_possible_m(before, after, step_s) < least_m.min(axis=1, keepdims=True)
            if judged_from_s is not None:
                near &= cuts_s[:, 1:] + age * step_s >= judged_from_s[a, b]
            spans_s = np.full(np.count_nonzero(near), step_s)
            lines_m = [along_cubic_m(before[near][:, end], after[near][:, end], spans_s) for end in (0, 1)]
            fine_m = norm(nearest_on_segments_m(*lines_m)[0]).min(axis=1, initial=np.inf)
            least_m[near], before = np.minimum(least_m[near], fine_m), after
        pairs = [(int(a[each]), int(b[each])) for each in least_m.argmin(axis=1)]
        return list(map(Approach, least_m.min(axis=1).tolist(), cuts_s[:, 0].tolist(), pairs))

    def _coasted(self, states: Array, bodies: Indices, span_s: Array | float) -> Array:
        force = OblateEarth(
            dataclasses.replace(self._surroundings, drag_m2_kg=self._surroundings.drag_m2_kg[bodies])
        )
        force.start()
        return fourth_order(
            lambda t_s, each: np.hstack([each[:, 3:], force.acceleration_m_s2(t_s, each)]),
            0.0,
            states,
            span_s,
        )

    def _fly(self, pieces: Array, judged_from_s: Array | None) -> list[Approach]:
        craft, rows = pieces[:, 0].astype(np.int64), np.arange(len(pieces))
        knots, ends_s = np.ceil(pieces[:, 2] / self._step_s).astype(np.int64), pieces[:, 2] + self._orbit_s
        copies = np.stack([self._set_free(craft, cut_s, knots) for cut_s in pieces[:, 1:].T], axis=1)
        least_m, passed = np.full(len(pieces), np.inf), np.zeros(len(pieces), np.int64)
        before = copies[:, None] - self._states[knots, 1:, None]  # by piece, other craft and end
        for _ in range(self._ages):
            step = np.minimum(knots, len(self._others) - 1)
            copies = self._coasted(copies.reshape(-1, 6), np.repeat(1 + craft, 2), self._step_s).reshape(
                -1, 2, 6
            )
            copies += self._others[step, 1 + craft, None]
            after = copies[:, None] - self._states[step + 1, 1:, None]
            near = _least_possible_m(before, after, self._step_s) < least_m[:, None]
            near &= (self._times_s[step] < ends_s)[:, None]
            near[rows, craft] = False
            if judged_from_s is not None:
                near &= self._times_s[step, None] >= judged_from_s[craft]
            piece, other = np.nonzero(near)
            lines_m = [
                along_cubic_m(
                    before[piece, other, end], after[piece, other, end], np.full(len(piece), self._step_s)
                )
                for end in (0, 1)
            ]
            fine_m = norm(nearest_on_segments_m(*lines_m)[0])
            instants_s = self._times_s[step[piece], None] + np.linspace(0, self._step_s, fine_m.shape[1])
            found_m = np.full(near.shape, np.inf)
            found_m[piece, other] = np.where(instants_s <= ends_s[piece, None], fine_m, np.inf).min(axis=1)
            passed = np.where(found_m.min(axis=1) < least_m, found_m.argmin(axis=1), passed)
            least_m, knots, before = np.minimum(least_m, found_m.min(axis=1)), knots + 1, after
        pairs = zip(craft.tolist(), passed.tolist(), strict=True)
        return list(map(Approach, least_m.tolist(), pieces[:, 1].tolist(), pairs))

    def _set_free(self, craft: Indices, cut_s: Array, knots: Indices) -> Array:
        """The copies at their first knots, which for a long piece may be several steps after the cut."""
        rows, states = np.arange(len(craft)), self._history.at(cut_s)
        both, bodies = np.vstack([states[rows, 1 + craft], states[:, 0]]), np.append(1 + craft, 0 * craft)
        spans_s = np.tile(self._times_s[knots] - cut_s, 2)[:, None]
        count = max(1, math.ceil(spans_s.max() / self._step_s))
        for _ in range(count):
            both = self._coasted(both, bodies, spans_s / count)
        return both[: len(craft)] + self._states[knots, 0] - both[len(craft) :]
