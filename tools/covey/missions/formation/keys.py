"""The scenario keys of the formation mission."""

from typing import Annotated, Literal

import msgspec

from covey.scenario.keys import CraftPartTable, EnvironmentTable, MissionKeys, OrbitTable, PartTable
from covey.scenario.orbits import OrbitChoice
from covey.scenario.stations import GroundTable
from covey_flight.keys import Name, NonNegative, Positive, Table, about
from covey_flight.missions.formation.guidance.rules import Method
from covey_flight.missions.formation.messages import KeepMode
from covey_ground.missions.formation.places import FormationPlace

Step = Annotated[float, msgspec.Meta(ge=0.1, le=300)]
_Axis = Annotated[float, msgspec.Meta(gt=0, le=1e6)]
Thruster = Literal["axes", "single"]


class ReferenceTable(OrbitTable, frozen=True):
    """Osculating elements at t = 0, or else `orbits`. `reference = "FILE"` is short for that."""

    semi_major_axis_km: Annotated[_Axis | None, about("From the Earth's centre.")] = None  # type: ignore[assignment]
    orbits: Annotated[
        str | Annotated[tuple[str, ...], msgspec.Meta(min_length=1)] | None,
        about("A TLE, OMM or OEM file, a folder of them, or a list."),
    ] = None
    craft: Annotated[
        str | int | None,
        about("Its name or number, if the files hold several and none is `formation.chief`."),
    ] = None

    def __post_init__(self) -> None:
        elements = msgspec.structs.astuple(self)[: len(OrbitTable.__struct_fields__)]
        if any(elements) if self.orbits is not None else self.craft is not None:
            raise ValueError("give either elements, or orbits and perhaps craft")
        if self.semi_major_axis_km is not None:
            super().__post_init__()

    def elements(self) -> OrbitTable:
        return OrbitTable(*msgspec.structs.astuple(self)[: len(OrbitTable.__struct_fields__)])


class CraftOverride(Table, frozen=True):
    """What one craft has of its own. Each key replaces the one of `[craft]`."""

    mass_kg: Annotated[Positive | None, about("Its mass.")] = None
    area_m2: Annotated[NonNegative | None, about("Its area.")] = None
    max_thrust_n: Annotated[Positive | None, about("Its thrust.")] = None
    delta_v_budget_m_s: Annotated[NonNegative | None, about("Its budget.")] = None
    thruster: Annotated[Thruster | None, about("Its kind of thruster.")] = None
    min_impulse_n_s: Annotated[NonNegative | None, about("Its smallest pulse.")] = None
    slew_rate_deg_s: Annotated[Positive | None, about("How fast it turns.")] = None
    isp_s: Annotated[Positive | None, about("Its specific impulse.")] = None


class CraftTable(Table, frozen=True):
    """Every craft. The reference orbit feels the drag of such a craft, or of the chief."""

    mass_kg: Annotated[float, about("Taken as constant.", ge=1e-3, le=1e6)] = 4.0
    area_m2: Annotated[float, about("Cross-section that meets the air and the sunlight.", ge=0, le=1e4)] = (
        0.03
    )
    drag_coefficient: Annotated[float, about("Of that cross-section.", ge=0, le=10)] = 2.2
    navigation: Annotated[
        Literal["relative", "gnss"],
        about("An ideal fix against the reference, or inertial fixes that craft difference by radio."),
    ] = "relative"
    thruster: Annotated[Thruster, about("Throttled thrusters on every LVLH axis, or one on/off nozzle.")] = (
        "axes"
    )
    max_thrust_n: Annotated[float, about("Along each LVLH axis, or of the nozzle.", gt=0, le=1e4)] = 0.003
    max_thrust_rate_n_s: Annotated[Positive | None, about("With `axes`: along each; no limit if absent.")] = (
        None
    )
    min_impulse_n_s: Annotated[float, about("With `single`: the smallest pulse.", ge=0, le=1e6)] = 0.0
    slew_rate_deg_s: Annotated[
        Positive | None, about("With `single`: how fast it is turned; at once if absent.")
    ] = None
    settling_s: Annotated[
        float, about("With `single`: the wait after each slew, before it fires.", ge=0, le=1e5)
    ] = 0.0
    min_burn_gap_s: Annotated[
        float, about("The least time between two burns of one craft.", ge=0, le=1e6)
    ] = 0.0
    isp_s: Annotated[float, about("Specific impulse, for the propellant used.", gt=0, le=1e5)] = 60.0
    delta_v_budget_m_s: Annotated[
        float, about("For each craft: a 1-norm with `axes`, a 2-norm with `single`.", ge=0)
    ] = 500.0
    sight_m: Annotated[
        NonNegative | None,
        about("Reach of the proximity sensor. If absent: three safe distances, or no sensor with `gnss`."),
    ] = None
    overrides: Annotated[dict[str, CraftOverride], about("Exceptions, by craft name.")] = {}


class TruthTable(EnvironmentTable, frozen=True):
    """The forces near the Earth. Craft assume `j2` and `drag`, and are told of nothing else here."""

    truth: Annotated[
        str | PartTable, about("The whole truth model: `j2`, `full`, or a force of your own.")
    ] = "j2"
    forces: Annotated[tuple[str | PartTable, ...], about("Forces to add to it.", max_length=100)] = ()


class NoiseTable(Table, frozen=True):
    """One sigma of each error, on each axis."""

    position_m: Annotated[float, about("Each receiver's own error.", ge=0, le=1e3)] = 0.0
    velocity_m_s: Annotated[float, about("Each receiver's own error.", ge=0, le=10)] = 0.0
    common_position_m: Annotated[
        float, about("With `gnss`: the error that all receivers share.", ge=0, le=1e3)
    ] = 0.0
    common_velocity_m_s: Annotated[
        float, about("With `gnss`: the error that all receivers share.", ge=0, le=10)
    ] = 0.0
    correlation_s: Annotated[
        float, about("How slowly those four wander; zero is white noise.", ge=0, le=1e7)
    ] = 0.0
    thrust_fraction: Annotated[float, about("Of each step's thrust.", ge=0, le=0.5)] = 0.0
    thrust_scale: Annotated[float, about("Of all a craft's thrust, drawn once.", ge=0, le=0.15)] = 0.0
    thrust_tilt_deg: Annotated[float, about("Of its direction, drawn once.", ge=0, le=10)] = 0.0
    slew_fraction: Annotated[float, about("Of a craft's slew rate, drawn once.", ge=0, le=0.2)] = 0.0
    drag_fraction: Annotated[float, about("Of a craft's drag, drawn once.", ge=0, le=1)] = 0.0


Places = Annotated[
    str | Annotated[tuple[FormationPlace, ...], msgspec.Meta(min_length=1)],
    about("A CSV file of states or relative elements, or a list of rings and relative orbits."),
]


class Then(Table, frozen=True):
    """What follows a manoeuvre: the formation is kept for a while, and then perhaps changed again."""

    hold_s: Annotated[float, about("How long every craft keeps its slot first.", ge=0, le=1e9)] = 0.0
    target: Annotated[Places | None, about("The next formation, like `formation.target`.")] = None
    duration_s: Annotated[Positive | None, about("Of the manoeuvre to `target`.")] = None

    def __post_init__(self) -> None:
        if (self.target is None) != (self.duration_s is None) or not (self.target or self.hold_s):
            raise ValueError("give target together with duration_s, or hold_s, or all three")


class NoThrust(Table, frozen=True):
    """A time in which no thruster fires, as after a deployment or during an observation."""

    from_s: Annotated[float | None, about("When it begins.")] = None
    until_s: Annotated[float | None, about("When it ends.")] = None
    craft: Annotated[str | tuple[str, ...], about("A craft, a group or `all`; or several.")] = "all"
    eclipse: Annotated[
        bool, about("In place of the two times: whenever the swarm is in the Earth's shadow.")
    ] = False

    def __post_init__(self) -> None:
        if [self.from_s, self.until_s].count(None) != 2 * self.eclipse:
            raise ValueError("give from_s and until_s, or else eclipse = true")
        if self.from_s is not None and self.until_s is not None and not self.until_s > self.from_s:
            raise ValueError("until_s must come after from_s")


class FormationTable(OrbitChoice, frozen=True):
    """The swarm goes from `start` at t = 0 to `target` at `duration_s`, and `then` on."""

    start: Annotated[
        str | Annotated[tuple[str | FormationPlace, ...], msgspec.Meta(min_length=1)],
        about(
            "A table of states or relative elements; a list of rings and relative orbits; or TLE, OMM or OEM files."
        ),
    ]
    target: Annotated[
        Places | None,
        about(
            "Like `start`, but not from orbit files. If absent, there is no first manoeuvre and the start is kept."
        ),
    ] = None
    duration_s: Annotated[
        Annotated[float, msgspec.Meta(gt=0, le=1e7)] | None,
        about("Of the manoeuvre to `target`; without one, of a hold."),
    ] = None
    only: Annotated[
        tuple[str | int, ...],
        about("Names or catalogue numbers to take from the orbit files of `start`; all if empty."),
    ] = ()
    chief: Annotated[Name | None, about("One more craft, which is the reference and never thrusts.")] = None
    safe_distance_m: Annotated[float, about("No two craft may come closer.", gt=0, le=1e5)] = 50.0
    passive_distance_m: Annotated[
        Annotated[float, msgspec.Meta(gt=0, le=1e5)] | None,
        about(
            "Kept for an orbit by any craft that loses its thrust at any instant, and by all after the end."
        ),
    ] = None
    passive_cut_offs: Annotated[
        Literal["one", "all"], about("`all` adds every craft losing its thrust at the same instant.")
    ] = "one"
    risk: Annotated[
        Annotated[float, msgspec.Meta(ge=1e-4, le=1)] | None,
        about(
            "A plan with a greater chance of breaking the passive distance is refused. If absent: a warning above 0.01."
        ),
    ] = None
    max_burns: Annotated[
        Annotated[int, msgspec.Meta(ge=1, le=10_000)] | None,
        about("Of one craft in one manoeuvre, trims included."),
    ] = None
    deployment: Annotated[
        bool, about("Craft may start inside the safe distance; a pair that has passed it stays beyond.")
    ] = False
    tolerance_m: Annotated[
        float, about("How far from its slot a craft may end, and may be at any time in a hold.", gt=0)
    ] = 5.0
    speed_tolerance_m_s: Annotated[
        Positive | None,
        about("How far from its slot's velocity a craft may end. If absent: `tolerance_m` over 300 s."),
    ] = None
    keep: Annotated[
        KeepMode,
        about("In a hold: the slot's mean relative orbit, its LVLH point, or nothing, with no thrust."),
    ] = "orbit"
    no_thrust: Annotated[tuple[NoThrust, ...], about("Times without thrust.", max_length=10_000)] = ()
    method: Annotated[Method, about("How collisions are avoided.")] = "consensus"
    guidance: Annotated[
        str | CraftPartTable, about("The law that flies the agreed paths and the holds: `mpc`, or your own.")
    ] = "mpc"
    compare: Annotated[
        tuple[str, ...] | None,
        about("Laws to fly it with again, for the report. If absent: `mpc`, beside a law of your own."),
    ] = None
    step_s: Annotated[
        Step | None,
        about(
            "Thrust is planned in steps this long, shortened to fit. If absent: 20 s, and more in a long manoeuvre."
        ),
    ] = None
    hold_step_s: Annotated[
        Step | None,
        about("The same for holds. If absent: `step_s`, and up to a 24th of an orbit in a long hold."),
    ] = None
    output_step_s: Annotated[float, about("Between the rows of `states.csv`.", ge=0.1, le=1e7)] = 60.0
    windows: Annotated[int, about("Scheduled replans in a manoeuvre.", ge=1, le=20_000)] = 12
    lead_s: Annotated[float, about("Time for uplink and planning before a manoeuvre.", gt=0, le=86_400)] = (
        600.0
    )
    margin_m: Annotated[
        Positive | None, about("Planned beyond the safe distance; follows the noise if absent.")
    ] = None
    thrust_reserve: Annotated[
        float,
        about("Share of thrust held back at first; at least three times `noise.thrust_scale`.", ge=0, le=0.9),
    ] = 0.1
    max_assignment_solves: Annotated[
        int, about("The work limit of tp2, in MILP solves.", ge=1, le=10_000)
    ] = 60
    then: Annotated[tuple[Then, ...], about("Holds and further manoeuvres, in order.", max_length=100)] = ()
    baselines: Annotated[
        tuple[Literal["joint_scp", "coupled_milp"], ...], about("Central solutions for `covey plan` to add.")
    ] = ()

    def __post_init__(self) -> None:
        if self.target is not None and self.duration_s is None:
            raise ValueError("give duration_s, the time in which to reach the target")
        if self.target is None and not (self.duration_s or self.then):
            raise ValueError(
                "there is nothing to fly; give target and duration_s, or then = [{ hold_s = ... }]"
            )


class FormationKeys(MissionKeys, frozen=True, kw_only=True):
    reference: Annotated[
        str | ReferenceTable, about("The reference orbit: a table, or the name of an orbit file.")
    ]
    formation: FormationTable
    environment: TruthTable = msgspec.field(default_factory=TruthTable)
    craft: CraftTable = msgspec.field(default_factory=CraftTable)
    noise: NoiseTable = msgspec.field(default_factory=NoiseTable)
    ground: GroundTable = msgspec.field(default_factory=GroundTable)
