"""A sequence of burns, and what it does to the constants of the relative motion.

Between burns a craft's state is x(t) = F(t) c + base(t), where F is the linear model's transition matrix, the six
constants c do not change, and the base holds the start and what that model misses. A burn of velocity b, spread evenly
over a span w from t1 to t2, adds

    (I(t2) - I(t1)) b / w,      I(t) = the integral of F^-1 B up to t

to c. A craft that loses its thrust at time t coasts on with the constants that it then has.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from covey_flight.arrays import Array, Indices, apply, norm, unit
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.relative_motion import RelativeModel

_SAMPLES_AN_ORBIT = 72  # a parabola through three is then right to a part in 20,000 of a relative orbit
_PARALLEL = 0.9999  # the cosine between two steps of one burn; the radio rounds them to seven digits
# Of the factor in `relative_motion.py`. Beyond it, the model about the reference no longer says what a burn does.
_FAR = 0.2


@dataclass(frozen=True, eq=False)
class BurnSequence:
    times_s: Array  # of the middle of each, in order
    changes_m_s: Array  # in LVLH
    spans_s: Array

    @classmethod
    def for_vehicle(
        cls, vehicle: Vehicle, step_s: float, times_s: Array, changes_m_s: Array
    ) -> "BurnSequence":
        """Each at full thrust; but spread over a step at least, since a path knows no shorter time."""
        sizes_m_s = norm(changes_m_s) if vehicle.nozzle else np.abs(changes_m_s).max(axis=1, initial=0)
        order = times_s.argsort(kind="stable")
        spans_s = np.maximum(sizes_m_s / steady_m_s2(vehicle, step_s), step_s)
        return cls(times_s[order], changes_m_s[order], spans_s[order])

    @classmethod
    def in_steps(cls, times_s: Array, acceleration_m_s2: Array) -> "BurnSequence":
        """From the acceleration between these knots."""
        impulses_m_s, rows = acceleration_m_s2 * np.diff(times_s)[:, None], []
        for run in runs_of(acceleration_m_s2):
            change_m_s, sizes_m_s = impulses_m_s[run].sum(axis=0), norm(impulses_m_s[run])
            middle_s = sizes_m_s @ (times_s[run] + times_s[run + 1]) / 2 / sizes_m_s.sum()
            step_s = times_s[run[0] + 1] - times_s[run[0]]
            span_s = step_s * (1.0 if len(run) < 3 else sizes_m_s.sum() / sizes_m_s.max())
            rows.append([middle_s, span_s, *change_m_s])
        table = np.reshape(rows, (-1, 5))
        return cls(table[:, 0], table[:, 2:], table[:, 1])

    def __len__(self) -> int:
        return len(self.times_s)

    @functools.cached_property
    def from_s(self) -> Array:
        return self.times_s - self.spans_s / 2

    @functools.cached_property
    def until_s(self) -> Array:
        return self.times_s + self.spans_s / 2

    def acceleration_m_s2(self, times_s: Array) -> Array:
        """Between these knots."""
        shares = ((times_s[:, None] - self.from_s) / self.spans_s).clip(0, 1)
        return np.diff(shares, axis=0) @ self.changes_m_s / np.diff(times_s)[:, None]


def steady_m_s2(vehicle: Vehicle, step_s: float) -> float:
    """The most that a burn can have from its first step to its last."""
    return min(vehicle.max_thrust_n, (vehicle.max_thrust_rate_n_s or math.inf) * step_s) / vehicle.mass_kg


def runs_of(acceleration_m_s2: Array) -> list[Indices]:
    """The steps of each burn: those that follow one another and point the same way."""
    steps = np.flatnonzero(acceleration_m_s2.any(axis=1))
    directions = unit(acceleration_m_s2[steps])
    goes_on = (np.diff(steps) == 1) & ((directions[1:] * directions[:-1]).sum(axis=1) > _PARALLEL)
    return np.split(steps, np.flatnonzero(~goes_on) + 1) if steps.size else []


class Samples:
    """A manoeuvre's linear model, at knots that are evenly spread in angle round the orbit."""

    def __init__(self, model: RelativeModel, first: int, last: int, until: int) -> None:
        """The burns come between knots `first` and `last`, and the coasts go on to `until`."""
        self.model, self.mean_motion_rad_s, self.period_s = (
            model,
            model.mean_motion_rad_s,
            model.grid.period_s,
        )
        rates_rad_s = np.sqrt(MU_M3_S2 / norm(model.reference[model.rows(first, until - first), :3]) ** 3)
        turned_rad = np.append(0.0, (rates_rad_s * model.steps_s[first:until]).cumsum())
        count = max(math.ceil(turned_rad[-1] / math.tau * _SAMPLES_AN_ORBIT), 12)
        knots = first + turned_rad.searchsorted(np.linspace(0, turned_rad[-1], count, endpoint=False))
        self.knots = np.unique([*knots, (first + last) // 2, last, until])
        self.times_s, self.end = model.times_s[self.knots], int(self.knots.searchsorted(last))
        self.to_position = model.transition[self.knots - model.first, :3].transpose(1, 0, 2).copy()  # by axis
        self.to_end = model.transition[last - model.first]
        self.knots_s = model.times_s[first : last + 1]
        self.start_s, self.end_s = float(self.knots_s[0]), float(self.knots_s[-1])
        self.step_s = float(model.steps_s[first])
        # For which a cut-off is followed. The ground's check goes by whole steps, and so a little further than an orbit.
        self.horizon_s = self.period_s + 3 * self.step_s
        influence = model.influence[model.rows(first, last - first)]
        self._rates = influence / model.steps_s[first:last, None, None]
        self._sums = influence.cumsum(axis=0) - influence

    @classmethod
    def along(cls, path: Trajectory, last: int) -> "Samples":
        """For a path that has its coast after knot `last`. Near the reference, every path has the same."""
        model, first, until = path.model, path.first, path.last
        if model.sensitivity(first, until - first) * np.abs(path.positions_m).max() > _FAR:
            return cls(path.local_model, first, last, until)
        return model.remembered((cls, first, last, until), lambda: cls(model, first, last, until))

    def rate(self, t_s: Array) -> Array:
        """dI / dt: what an impulse at each time does to the constants."""
        return self._rates[self._step_at(t_s)]

    def integral(self, t_s: Array) -> Array:
        step = self._step_at(t_s)
        return self._sums[step] + self._rates[step] * (t_s - self.knots_s[step])[..., None, None]

    def effects(self, burns: BurnSequence, cuts_s: Array | None = None) -> Array:
        """From each burn's velocity to the constants: by the end, or with one more axis in front, by each cut-off."""
        until_s = burns.until_s if cuts_s is None else cuts_s[:, None].clip(burns.from_s, burns.until_s)
        return (self.integral(until_s) - self.integral(burns.from_s)) / burns.spans_s[:, None, None]

    def constants(self, burns: BurnSequence, cuts_s: Array) -> Array:
        """What the burns have added by each time."""
        if not len(burns):
            return np.zeros((*cuts_s.shape, 6))
        whole = apply(self.effects(burns), burns.changes_m_s)
        last = (burns.from_s.searchsorted(cuts_s) - 1).clip(0)
        begun_s = burns.from_s[last]
        part = self.integral(cuts_s.clip(begun_s, burns.until_s[last])) - self.integral(burns.from_s)[last]
        return (whole.cumsum(axis=0) - whole)[last] + apply(
            part, (burns.changes_m_s.T / burns.spans_s).T[last]
        )

    def to_constants(self, t_s: float) -> Array:
        """From a change of the state, at the last knot by this time."""
        return self.model.inverse_transition[self.knots[0] + self._step_at(np.array(t_s)) - self.model.first]

    def _step_at(self, t_s: Array) -> Indices:
        return self.knots_s[1:-1].searchsorted(t_s, "right")
