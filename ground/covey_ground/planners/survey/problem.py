"""A survey as a function of the craft's initial states: its reward, its gradient, and what is allowed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covey_flight.arrays import Array, Indices, Mask, norm
from covey_flight.guidance.separation import nearest_points
from covey_ground.planners.survey.dynamics import Field, deployment_m_s, turned
from covey_ground.planners.survey.schedule import Offers, Schedule, ScheduleProgram
from covey_ground.planners.survey.sensing import Instrument, Radio, in_view
from covey_ground.planners.survey.shape import Shape

WATCH_STEP_S = 120.0


@dataclass(frozen=True)
class Limits:
    radii_m: tuple[float, float]
    apart_m: float
    stable_s: float  # after the horizon
    delta_v_m_s: float
    given: Array | None  # the states of a swarm in orbit, of which only the velocities may change


@dataclass(frozen=True, eq=False)
class Sortie:
    """One craft's orbit, and what it could observe."""

    state: Array
    path: Array  # from `Field.propagate`
    step: Indices
    region: Indices
    quality: Array

    @property
    def positions_m(self) -> Array:
        return self.path[:, :, 0]


@dataclass(frozen=True, eq=False)
class Problem:
    shape: Shape
    field: Field
    sun: Array
    instruments: Sequence[Instrument]
    radio: Radio
    carrier: Array
    step_s: float
    steps: int
    memory_mb: float
    carrier_mb: float
    per_instrument: bool  # a region may be observed once by each kind, not once in all
    limits: Limits

    @cached_property
    def angles_rad(self) -> Array:
        return self.field.spin_rad_s * self.step_s * np.arange(self.steps, dtype=np.float64)

    @cached_property
    def carrier_m(self) -> Array:
        return self.field.propagate(self.carrier, self.step_s, self.steps - 1)[:, :, 0]

    @cached_property
    def carrier_track_m(self) -> Array:
        return self.long_track_m(self.carrier)

    @cached_property
    def sizes_mb(self) -> Array:
        return (
            np.array([each.bit_m2 for each in self.instruments])
            * norm(self.shape.area_vectors_m2).mean()
            / 8e6
        )

    @cached_property
    def _lit(self) -> dict[Instrument, Mask]:
        cosines = (
            turned(np.tile(self.sun, (self.steps, 1)), -self.angles_rad) @ self.shape.normals.T
        ).astype(np.float32)
        return {
            each: np.any(
                [(cosines <= math.cos(low)) & (cosines >= math.cos(high)) for low, high in each.sun_rad]
                or [cosines < 2],
                axis=0,
            )
            for each in set(self.instruments)
        }

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.shape.centres_m.T), np.ascontiguousarray(self.shape.normals.T)

    def sortie(self, craft: int, state: Array, path: Array | None = None) -> Sortie:
        path = (
            self.field.propagate(state, self.step_s, self.steps - 1, transition=True)
            if path is None
            else path
        )
        instrument, fixed_m = self.instruments[craft], turned(path[:, :, 0], -self.angles_rad)
        step, region = np.divmod(
            in_view(fixed_m, *self._columns, self._lit[instrument], *instrument.limits()),
            len(self.shape.facets),
        )
        quality, _ = instrument.quality(
            fixed_m[step] - self.shape.centres_m[region], self.shape.normals[region]
        )
        return Sortie(state, path, step, region, quality)

    def offers(self, sorties: Sequence[Sortie]) -> Offers:
        kinds, regions = list(dict.fromkeys(self.instruments)), len(self.shape.facets)
        parts = [
            (
                craft * self.steps + each.step,
                each.region + self.per_instrument * regions * kinds.index(self.instruments[craft]),
                self.instruments[craft].reward * each.quality,
                np.full(len(each.step), self.sizes_mb[craft]),
            )
            for craft, each in enumerate(sorties)
        ]
        return Offers(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def links_mb(self, positions_m: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Capacity by sender, receiver and step, with memory on the diagonal; and its gradients at the two ends."""
        everyone = np.array([*positions_m, self.carrier_m])
        capacity, by_sender, by_receiver = (
            each * self.step_s / 8e6 for each in self.radio.rate_bit_s(everyone[:-1, None], everyone[None])
        )
        own = np.arange(len(positions_m))
        capacity[own, own], by_sender[own, own], by_receiver[own, own] = self.memory_mb, 0, 0
        return capacity, by_sender, by_receiver

    def program(self, sorties: Sequence[Sortie], aware: bool = True) -> ScheduleProgram:
        """Unless `aware`, every observation reaches the carrier at once."""
        capacity = self.links_mb([each.positions_m for each in sorties])[0]
        if not aware:
            capacity[:, :-1], capacity[:, -1] = 0, self.sizes_mb.max()
        return ScheduleProgram(self.offers(sorties), capacity, self.carrier_mb if aware else np.inf)

    def gradient(self, sorties: Sequence[Sortie], schedule: Schedule, aware: bool = True) -> Array:
        """Of the LP's optimum in each initial state, from its primal and dual solutions (Rossi et al., eq. 7)."""
        _, by_sender, by_receiver = self.links_mb([each.positions_m for each in sorties])
        prices = schedule.link_price[..., None] * aware
        pulls = (prices * by_sender).sum(axis=1) + (prices * by_receiver).sum(axis=0)[:-1]
        shares = np.split(schedule.share, np.cumsum([len(each.step) for each in sorties])[:-1])
        for each, instrument, share, pull in zip(sorties, self.instruments, shares, pulls, strict=True):
            step, region = each.step[share > 0], each.region[share > 0]
            offsets_m = turned(each.positions_m[step], -self.angles_rad[step]) - self.shape.centres_m[region]
            slope = (
                instrument.quality(offsets_m, self.shape.normals[region])[1]
                * instrument.reward
                * share[share > 0, None]
            )
            np.add.at(pull, step, turned(slope, self.angles_rad[step]))
        return np.array(
            [
                np.einsum("ti,tij->j", pull, each.path[:, :, 1:])
                for pull, each in zip(pulls, sorties, strict=True)
            ]
        )

    def long_track_m(self, state: Array, finer: int = 1) -> Array:
        steps = math.ceil((self.steps * self.step_s + self.limits.stable_s) / WATCH_STEP_S)
        return self.field.propagate(state, WATCH_STEP_S, steps, finer=finer)[:, :, 0]

    def trouble(self, track_m: Array, others_m: Sequence[Array]) -> Mask:
        """When a craft is too low, too high, or too near another. Between samples, paths are taken as straight."""
        radii_m = norm(track_m)
        bad = ~((radii_m >= self.limits.radii_m[0]) & (radii_m <= self.limits.radii_m[1]))
        for other_m in others_m:
            bad[1:] |= norm(nearest_points(track_m - other_m)) < self.limits.apart_m
        return bad

    def delta_v_m_s(self, craft: int, state: Array) -> float:
        given = self.limits.given
        return (
            deployment_m_s(self.field.gm_m3_s2, self.carrier, state)
            if given is None
            else float(norm(state[3:] - given[craft, 3:]))
        )
