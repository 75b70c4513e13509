"""The terms on which a swarm negotiates and flies a manoeuvre."""

import math
from typing import Literal

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.separation import Spacing

Method = Literal["consensus", "tp1", "tp2"]


class FlightErrors(msgspec.Struct, frozen=True, omit_defaults=True):
    """One sigma of what a craft gets wrong, as the ground works it out from `[noise]` and the navigation filter."""

    fraction: float = 0.0  # of each burn
    scale: float = 0.0  # of all of a craft's, until it has been learnt
    tilt_rad: float = 0.0
    drag_m_s2: float = 0.0
    # Square roots of two covariances, as little-endian float32: of a settled estimate, and of the start of a path.
    settled: bytes = b""
    start: bytes = b""
    learning: tuple[tuple[float, float], ...] = ()  # times since a burn, and the error of its velocity then

    @property
    def are_any(self) -> bool:
        return self != FlightErrors()

    @property
    def settled_root(self) -> Array:
        return _root(self.settled)

    @property
    def start_root(self) -> Array:
        return _root(self.start)

    def unseen_m_s(self, age_s: float) -> float:
        """How well the fixes of so long a time measure a burn."""
        ages_s, errors_m_s = np.reshape(self.learning or (0.0, 0.0), (-1, 2)).T
        return float(np.interp(age_s, ages_s, errors_m_s))


def _root(packed: bytes) -> Array:
    return (
        np.frombuffer(packed, "<f4").reshape(6, 6).astype(float) if len(packed) == 144 else np.zeros((6, 6))
    )


class BurnRules(msgspec.Struct, frozen=True, omit_defaults=True):
    """For a few burns. Each figure is that of the swarm's least able craft, so that all derive the same trims."""

    sigmas: float = 3.0  # of margin at each encounter
    most: int | None = None  # in one manoeuvre, trims included
    gap_s: float = 0.0
    turn_s: float = 0.0  # for half a turn, and to settle
    settling_s: float = 0.0
    least_m_s: float = 0.0  # of a pulse
    all_cut_offs: bool = False
    errors: FlightErrors = FlightErrors()

    def without_errors(self) -> "BurnRules":
        return msgspec.structs.replace(self, errors=FlightErrors())


class Rules(msgspec.Struct, frozen=True, omit_defaults=True):
    method: Method
    spacing: Spacing
    windows: int
    thrust_reserve: float
    round_s: float
    repeats: int  # of each announcement, against the radio's loss
    tolerance_m: float = 5.0
    last_burn_m_s: float | None = None  # the most in a step so late that its error can no longer be corrected
    burns: BurnRules | None = None  # if absent, thrust is planned step by step
    speed_tolerance_m_s: float = math.inf

    def with_burns(self, burns: BurnRules, passive_m: float | None = None) -> "Rules":
        spacing = (
            self.spacing if passive_m is None else msgspec.structs.replace(self.spacing, passive_m=passive_m)
        )
        return msgspec.structs.replace(self, burns=burns, spacing=spacing)

    @property
    def heed_m(self) -> float:
        """Paths that come this near matter in a negotiation. A coast can reach any, so the few burns look for themselves."""
        return np.inf if self.burns and self.spacing.passive_m else self.spacing.reach_m

    @property
    def handover_m(self) -> float:
        """How near to the start of its path the hold before must leave a craft."""
        return min(self.spacing.margin_m, self.tolerance_m) / 2 if self.burns else self.spacing.tube_m / 4

    @property
    def arrival_m(self) -> float:
        """How near to its slot a plan must end: far above the programs' own errors, and far below the tolerance."""
        return max(self.tolerance_m / 100, min(self.tolerance_m / 5, 0.05))
