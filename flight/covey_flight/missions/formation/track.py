"""The reference orbit of one leg, and the grid of times on which the whole swarm flies it.

A track's first span is what is flown: a manoeuvre, or one piece of a hold. Guidance may look `ahead` into a second. A
hold is flown piece after piece, each a track of its own, so a hold of any length takes the same memory.

Releases 0.1 and 0.2 laid a whole scenario on one track, with a span for each leg. Such a track can still be flown.
"""

import bisect
import functools
import itertools
import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.astro.forces import Forces
from covey_flight.astro.frames import from_lvlh, to_lvlh
from covey_flight.astro.orbits import coast, mean_motion_rad_s, slowness
from covey_flight.wire.messages import State

SAME_INSTANT_S = 1e-6
_LONGEST_STEP_S = 20.0  # of the Runge-Kutta steps within one step of the grid


class ReferenceTrack(msgspec.Struct, frozen=True):
    reference: State  # inertial, at `epoch_s`
    forces: Forces
    drag_m2_kg: float
    start_s: float
    spans: tuple[tuple[float, int], ...]  # when each span ends, and its number of equal steps
    ahead: tuple[int, ...] = ()  # for each span, how many steps past its end guidance must see
    epoch_s: float = 0.0
    # The same for all legs, so that "an orbit" is one length of time. If absent, it is that of `reference`.
    mean_motion_rad_s: float | None = None

    @property
    def end_s(self) -> float:
        """Of the first span, like `steps` and `step_s`."""
        return self.spans[0][0]

    @property
    def steps(self) -> int:
        return self.spans[0][1]

    @property
    def step_s(self) -> float:
        return (self.end_s - self.start_s) / self.steps

    def times_s(self) -> Array:
        begins_s = [self.start_s, *(end_s for end_s, _ in self.spans)]
        spans = zip(begins_s, self.spans, strict=False)
        return np.concatenate(
            [
                [self.start_s],
                *(np.linspace(begin_s, end_s, steps + 1)[1:] for begin_s, (end_s, steps) in spans),
            ]
        )

    def coasted(self, reference: Array, from_s: float, to_s: float) -> Array:
        """A state of the reference, carried forwards or backwards."""
        if from_s == to_s:
            return reference
        return coast(reference, [from_s, to_s], self.forces, self.drag_m2_kg)[-1]

    def reference_at(self, t_s: float) -> Array:
        return self.coasted(np.array(self.reference), self.epoch_s, t_s)

    def steps_between(self, reference: Array, from_s: float, until_s: float, steps: int) -> "ReferenceTrack":
        """Another track under the same forces, from a state of the reference at `from_s`."""
        return msgspec.structs.replace(
            self,
            reference=tuple(reference.tolist()),
            epoch_s=from_s,
            start_s=from_s,
            spans=((until_s, steps),),
            ahead=(),
        )

    def piece_start_s(self, t_s: float) -> float:
        """If this is the first piece of a hold: when the piece begins that is flown at `t_s`."""
        piece_s = self.end_s - self.start_s
        return self.start_s + piece_s * math.floor((t_s - self.start_s + SAME_INSTANT_S) / piece_s)

    def repeated(self, start_s: float, reference: Array) -> "ReferenceTrack":
        """The same steps from a later time, at which the reference has this state."""
        return msgspec.structs.replace(
            self,
            reference=tuple(reference.tolist()),
            epoch_s=start_s,
            start_s=start_s,
            spans=tuple((end_s + (start_s - self.start_s), steps) for end_s, steps in self.spans),
        )

    def coasted_lvlh(
        self, state_lvlh: Array, drag_m2_kg: float, from_s: float, to_s: float, reference: Array
    ) -> Array:
        """A craft's state at `to_s`, which may be earlier, and need be no knot. `reference` is at `to_s` too."""
        if abs(to_s - from_s) < SAME_INSTANT_S:
            return state_lvlh
        before = self.coasted(reference, to_s, from_s)
        own = before + from_lvlh(before, self.forces) @ state_lvlh
        own = coast(own, [from_s, to_s], self.forces, drag_m2_kg)[-1]
        # Flown forwards again, the reference shares the craft's error of integration, which then cancels.
        after = self.coasted(before, from_s, to_s)
        return to_lvlh(after, self.forces) @ (own - after)


class TimeGrid:
    """Knot k is at `times_s[k]`; step k runs from knot k to knot k + 1."""

    def __init__(self, track: ReferenceTrack) -> None:
        self.track = track
        self.times_s = track.times_s()
        self.steps_s = np.diff(self.times_s)
        self.edges = list(itertools.accumulate((steps for _, steps in track.spans), initial=0))
        self.mean_motion_rad_s = track.mean_motion_rad_s or mean_motion_rad_s(np.array(track.reference))
        self.period_s = math.tau / self.mean_motion_rad_s
        # The reference as each span begins, as far as it has been flown.
        self._anchors = [track.reference_at(track.start_s)]

    def knot_at(self, t_s: float) -> int:
        """The last knot at or before `t_s`; -1 before the grid."""
        return bisect.bisect_left(self.times_s.data, t_s + SAME_INSTANT_S) - 1

    def span_of(self, knot: int) -> int:
        """That of the step which begins at this knot."""
        return min(max(bisect.bisect(self.edges, knot) - 1, 0), len(self.edges) - 2)

    def window(self, span: int) -> tuple[int, int]:
        """The first and last knot of a span's model."""
        ahead = self.track.ahead[span] if span < len(self.track.ahead) else 0
        return self.edges[span], min(self.edges[span + 1] + ahead, self.edges[-1])

    def anchor(self, span: int) -> Array:
        """The reference as a span begins."""
        while len(self._anchors) <= span:
            self.orbit(len(self._anchors) - 1)
        return self._anchors[span]

    def orbit(self, span: int, anchor: Array | None = None) -> Array:
        """The reference over a span's window, by step and at an odd number of instants from its start to its end."""
        first, last = self.window(span)
        times_s, steps_s = self.times_s[first : last + 1], self.steps_s[first:last]
        parts = 2 * math.ceil(
            steps_s.max() / _LONGEST_STEP_S / slowness(np.array(self.track.reference)) - 1e-9
        )
        fine_s = (times_s[:-1, None] + steps_s[:, None] * np.arange(parts) / parts).ravel().tolist()
        start = self.anchor(span) if anchor is None else anchor
        states = coast(start, [*fine_s, float(times_s[-1])], self.track.forces, self.track.drag_m2_kg)
        if anchor is None and len(self._anchors) == span + 1:
            self._anchors.append(states[parts * (self.edges[span + 1] - first)].copy())
        return states[parts * np.arange(last - first)[:, None] + np.arange(parts + 1)]


@functools.lru_cache(maxsize=8)
def grid_of(track: ReferenceTrack) -> TimeGrid:
    return TimeGrid(track)
