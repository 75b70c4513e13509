"""What the ground knows of a swarm before any request: its craft, its radio, and the limits that every leg must meet."""

from typing import Literal

import msgspec

from covey_flight.missions.formation.guidance.rules import Method
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.messages import KeepMode
from covey_flight.missions.formation.navigation.kalman import Noise
from covey_flight.missions.formation.timetable import Briefing
from covey_flight.missions.formation.track import ReferenceTrack, grid_of

MAX_CRAFT = 2000
USUAL_RISK = 0.01
_ARRIVAL_S = 300.0  # in which a craft that has arrived may drift by its tolerance


class RadioTerms(msgspec.Struct, frozen=True, kw_only=True):
    loss: float = 0.0
    delay_s: float = 0.0  # of one frame, light time and the bus's own included
    rate_bit_s: float = 1e6
    range_m: float = 1e9  # between craft
    tick_s: float = 0.0  # of mission time between a node's ticks; zero in lock-step


class FormationTerms(msgspec.Struct, frozen=True, kw_only=True):
    """The keys of `[formation]` have their own names here."""

    track: ReferenceTrack  # from launch until t = 0, with the reference orbit that the operator gave
    vehicles: dict[str, Vehicle] = {}  # the chief last, with no thruster
    chief: str | None = None
    noise: Noise = Noise()
    gnss: bool = False
    orbit_sigmas: tuple[float, float] = (0.0, 0.0)  # of the position and velocity of an inertial fix
    radio: RadioTerms = RadioTerms()
    safe_distance_m: float = 50.0
    passive_distance_m: float | None = None
    passive_cut_offs: Literal["one", "all"] = "one"
    risk: float | None = None
    max_burns: int | None = None
    min_burn_gap_s: float = 0.0
    speed_tolerance_m_s: float | None = None
    shaded: tuple[str, ...] = ()  # the craft that may not thrust in eclipse
    epoch_days: float = 0.0  # from J2000 to t = 0
    deployment: bool = False
    tolerance_m: float = 5.0
    keep: KeepMode = "orbit"
    method: Method = "consensus"
    step_s: float | None = None
    hold_step_s: float | None = None
    windows: int = 12
    lead_s: float = 600.0
    margin_m: float | None = None
    thrust_reserve: float = 0.1
    max_assignment_solves: int = 60

    @property
    def thrusting(self) -> dict[str, Vehicle]:
        """The craft that have a thruster."""
        return {name: vehicle for name, vehicle in self.vehicles.items() if vehicle.has_thruster}

    @property
    def least_m(self) -> float:
        """That any two craft are planned to keep."""
        return max(self.safe_distance_m, self.passive_distance_m or 0.0)

    @property
    def arrival_m_s(self) -> float:
        return self.speed_tolerance_m_s or self.tolerance_m / _ARRIVAL_S

    @property
    def spaces_burns(self) -> bool:
        """Whether the hardware needs time between burns, in a hold too."""
        return bool(self.min_burn_gap_s) or any(
            each.nozzle and each.nozzle.settling_s for each in self.vehicles.values()
        )

    @property
    def has_few_burns(self) -> bool:
        return bool(self.passive_distance_m or self.max_burns or self.spaces_burns)

    def vehicle_in(self, track: ReferenceTrack, craft: str) -> Vehicle:
        """With the times in which it may not thrust in a leg."""
        return msgspec.structs.replace(
            self.vehicles[craft], no_thrust=self.briefing(craft, track, []).idle_s()
        )

    @property
    def period_s(self) -> float:
        return grid_of(self.track).period_s

    def briefing(self, craft: str, track: ReferenceTrack, adrift: list[str]) -> Briefing:
        windows = tuple(each for each in self.vehicles[craft].no_thrust if each[1] > track.start_s)
        if self.min_burn_gap_s and track.start_s > 0:  # the leg before may have ended on a burn
            windows += ((track.start_s, track.start_s + self.min_burn_gap_s),)
        return Briefing(
            track,
            len(self.vehicles),
            self.chief,
            windows,
            tuple(adrift),
            self.epoch_days if craft in self.shaded else None,
        )
