"""From a formation scenario to the ground's terms and its script, refusing what cannot be flown."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from covey.missions.formation.keys import CraftOverride, CraftTable, FormationKeys, NoiseTable
from covey.missions.formation.orbit_files import reference_of
from covey.missions.formation.places import OWN_COLUMNS, GivenPlaces, places_at, start_places
from covey.missions.formation.stations import passes_for
from covey.scenario.loading import Scenario
from covey.scenario.operations import blaming, craft_named
from covey_flight.arrays import Array
from covey_flight.astro.sun import days_from_j2000
from covey_flight.errors import KeyProblem, nearest
from covey_flight.missions.formation.guidance.transfer import Nozzle, Vehicle
from covey_flight.missions.formation.navigation.kalman import Noise
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.wire.messages import GROUND
from covey_ground.formats.table import Row
from covey_ground.formats.unused import warn
from covey_ground.missions.formation.baselines.coupled import MAX_CRAFT as MILP_CRAFT
from covey_ground.missions.formation.legs.grid import launch_track, warm_up_s
from covey_ground.missions.formation.legs.passes import Passes
from covey_ground.missions.formation.legs.script import Script, ScriptedLeg, ScriptProblem, script_of
from covey_ground.missions.formation.legs.slots import Formation, PlaceProblem, formation_of
from covey_ground.missions.formation.requests import Reconfigure
from covey_ground.missions.formation.terms import FormationTerms, RadioTerms
from covey_ground.ops.fleet import with_files_read
from covey_sim.faults import StuckThruster, ThrusterLoss

_LEAD_TICKS = 30  # in real time: the fewest in which orders and paths can go to and fro
_MOST_STATE_ROWS = 300_000_000
_SIGMAS = 3  # of a thruster's errors
_LEAST_SLEW_MARGIN = 0.12


@dataclass(frozen=True)
class FormationProblem:
    terms: FormationTerms
    script: Script
    targets: list[Formation]  # of the script's requests
    leg_ends_s: list[float]  # of the scenario's own legs
    craft: list[CraftTable]  # as given; by craft, like every list here, with the chief last
    passes: Passes | None  # without stations, the ground is always in reach

    @property
    def track(self) -> ReferenceTrack:
        return self.terms.track

    @property
    def start(self) -> Formation:
        """Without the chief."""
        return self.script.start

    @property
    def end_s(self) -> float:
        return self.script.end_s

    @property
    def names(self) -> list[str]:
        return list(self.terms.vehicles)

    @property
    def starts(self) -> Array:
        return np.vstack([self.start.states, np.zeros(6)])[: len(self.names)]

    @property
    def masses_kg(self) -> list[float]:
        return [each.mass_kg for each in self.terms.vehicles.values()]

    @property
    def drags_m2_kg(self) -> list[float]:
        return [each.drag_m2_kg for each in self.terms.vehicles.values()]


def problem_of(scenario: Scenario[FormationKeys], with_stations: bool = True) -> FormationProblem:
    """A mission that predicts its own passes leaves them out."""
    tables, formation = scenario.tables, scenario.tables.formation
    if formation.lead_s < (least_s := _LEAD_TICKS * tables.bus.tick_s * (tables.bus.realtime or 0)):
        cure = "raise formation.lead_s, or lower this or bus.tick_s"
        raise scenario.error("bus.realtime", f"at this rate the craft need {least_s:g} s to agree; {cure}")
    if formation.chief == GROUND:
        raise scenario.error("formation.chief", f"{GROUND} is the ground's name; choose another")
    terms = _terms(scenario)
    given = start_places(scenario, np.array(terms.track.reference))
    start = _start(scenario, terms, given)
    craft = _craft_tables(scenario, start.names, {row.text("name"): row for row in given.rows})
    vehicles = _vehicles(scenario, craft)
    drag_m2_kg = _drag_m2_kg(craft[formation.chief] if formation.chief else tables.craft)
    shaded = [
        name
        for index, each in enumerate(formation.no_thrust)
        if each.eclipse
        for name in _idled(scenario, index, list(craft))
    ]
    terms = msgspec.structs.replace(
        terms,
        shaded=tuple(shaded),
        vehicles=vehicles,
        track=msgspec.structs.replace(terms.track, drag_m2_kg=drag_m2_kg),
    )

    if terms.has_few_burns and formation.method != "consensus":
        warn("formation.method is not used with a passive distance or a limit on burns")
    legs, targets = _legs(scenario)
    _read_requested_files(scenario)
    ends_s, passes = np.cumsum([leg.duration_s for leg in legs]).tolist(), None
    if (count := ends_s[-1] / formation.output_step_s * len(vehicles)) > _MOST_STATE_ROWS:
        raise scenario.error("formation.output_step_s", f"makes {count:.2g} rows of states.csv; raise it")
    _warn_of_idle_keys(scenario, legs, ends_s[-1])
    try:
        script, formations = script_of(terms, start, legs)
    except ScriptProblem as error:
        raise targets[error.key].error(scenario, error.entry, str(error)) from None
    except KeyProblem as error:
        raise scenario.error(_key_as_given(tables, error.key), error.text) from None
    if with_stations:
        starts_s = [each.start_s or 0.0 for each in script.requests]
        passes, launch_s = passes_for(scenario, terms.track, list(vehicles), starts_s, script.end_s)
        track = launch_track(
            np.array(terms.track.reference), terms.track.forces, drag_m2_kg, launch_s, formation.step_s
        )
        terms = msgspec.structs.replace(terms, track=track)
    problem = FormationProblem(terms, script, formations, ends_s, list(craft.values()), passes)
    _check_baselines(scenario, problem)
    return problem


def _terms(scenario: Scenario[FormationKeys]) -> FormationTerms:
    """As yet with no craft."""
    tables, formation, noise, radio = (
        scenario.tables,
        scenario.tables.formation,
        scenario.tables.noise,
        scenario.tables.radio,
    )
    gnss = tables.craft.navigation == "gnss"
    launch_s = -formation.lead_s - (warm_up_s(formation.step_s) if gnss else 0.0)
    own = [key for key in FormationTerms.__struct_fields__ if key in formation.__struct_fields__]
    return FormationTerms(
        track=launch_track(
            reference_of(scenario).state(), tables.environment.assumed(), 0.0, launch_s, formation.step_s
        ),
        # The common error cancels in a difference of fixes, so the craft need not know it.
        noise=Noise(**{key: getattr(noise, key) for key in Noise.__struct_fields__}),
        gnss=gnss,
        min_burn_gap_s=tables.craft.min_burn_gap_s,
        epoch_days=days_from_j2000(tables.epoch_utc),
        orbit_sigmas=(
            math.hypot(noise.position_m, noise.common_position_m),
            math.hypot(noise.velocity_m_s, noise.common_velocity_m_s),
        ),
        radio=RadioTerms(
            loss=radio.loss,
            delay_s=radio.delay_s + 3 * tables.bus.resolution_s,
            rate_bit_s=radio.rate_bit_s,
            range_m=1e3 * radio.range_km,
            tick_s=tables.bus.tick_s * (tables.bus.realtime or 0),
        ),
        **{key: getattr(formation, key) for key in own},
    )


def _start(scenario: Scenario[FormationKeys], terms: FormationTerms, given: GivenPlaces) -> Formation:
    try:
        return formation_of(terms, given.places, np.array(terms.track.reference), None)
    except PlaceProblem as problem:
        raise given.error(scenario, problem.entry, str(problem)) from None
    except KeyProblem as problem:
        raise scenario.error(given.key, problem.text) from None


def _legs(scenario: Scenario[FormationKeys]) -> tuple[list[ScriptedLeg], dict[str, GivenPlaces]]:
    """With the places of each target, by its key."""
    formation, legs, targets = scenario.tables.formation, list[ScriptedLeg](), dict[str, GivenPlaces]()
    if formation.duration_s and not formation.target:
        legs.append(ScriptedLeg("formation.duration_s", formation.duration_s))
    tables = [("formation", 0.0, formation.target, formation.duration_s)]
    tables += [
        (f"formation.then.{index}", each.hold_s, each.target, each.duration_s)
        for index, each in enumerate(formation.then)
    ]
    for table, hold_s, target, duration_s in tables:
        if hold_s:
            legs.append(ScriptedLeg(f"{table}.hold_s", hold_s))
        if target and duration_s:
            given = targets[f"{table}.target"] = places_at(scenario, f"{table}.target", target)
            legs.append(ScriptedLeg(given.key, duration_s, given.places))
    return legs, targets


def _read_requested_files(scenario: Scenario[FormationKeys]) -> None:
    """Now, so that whatever in them is not used is among the scenario's warnings."""
    for index, order in enumerate(scenario.tables.commands):
        if order.to == GROUND and order.command == Reconfigure.__name__:
            with blaming(scenario, f"commands.{index}"):
                with_files_read(Reconfigure, order.arguments, scenario.file)


def _key_as_given(tables: FormationKeys, key: str) -> str:
    """The ground blames one craft's own key. The scenario may have given it for all."""
    table, _, last = key.rpartition(".")
    if not table.startswith("craft.overrides."):
        return key
    own = tables.craft.overrides.get(table.removeprefix("craft.overrides."))
    return key if own and getattr(own, last) is not None else f"craft.{last}"


def _warn_of_idle_keys(scenario: Scenario[FormationKeys], legs: list[ScriptedLeg], end_s: float) -> None:
    tables, formation = scenario.tables, scenario.tables.formation
    for index, fault in enumerate(tables.faults):
        if isinstance(fault, StuckThruster | ThrusterLoss) and fault.craft and fault.craft == formation.chief:
            warn(f"faults.{index} changes nothing: {fault.craft} is the chief, and has no thruster")
    if tables.craft.navigation != "gnss" and (
        tables.noise.common_position_m or tables.noise.common_velocity_m_s
    ):
        warn(
            'noise.common_position_m and noise.common_velocity_m_s are not used without craft.navigation = "gnss"'
        )
    if not formation.passive_distance_m and (formation.risk or formation.passive_cut_offs != "one"):
        warn(
            "formation.risk and formation.passive_cut_offs are not used without formation.passive_distance_m"
        )
    if any(each.to == GROUND for each in tables.commands) or tables.operations.attended:
        return  # more may be asked for than the scenario's own legs
    if all(leg.target for leg in legs) and (formation.keep != "orbit" or formation.hold_step_s):
        warn(
            "formation.keep and formation.hold_step_s are not used without a hold; add one to formation.then"
        )
    for index, window in enumerate(formation.no_thrust):
        if not window.eclipse and ((window.until_s or 0.0) <= 0 or (window.from_s or 0.0) >= end_s):
            warn(f"formation.no_thrust.{index} is not used: the craft fly from t = 0 to {end_s:g} s")


def _check_baselines(scenario: Scenario[FormationKeys], problem: FormationProblem) -> None:
    formation = scenario.tables.formation
    if not formation.baselines:
        return
    beyond_the_paper = (
        not formation.target
        or problem.targets[0].reserved
        or formation.chief
        or problem.terms.has_few_burns
        or formation.deployment
        or any(each.nozzle for each in problem.terms.vehicles.values())
    )
    if beyond_the_paper:
        others = "a chief, one nozzle, fixed assignments, deployment, passive safety, limits on burns or a first hold"
        raise scenario.error(
            "formation.baselines", f"they solve the paper's problem, without {others}; leave them out"
        )
    if (
        "coupled_milp" in formation.baselines
        and max(len(problem.targets[0].slots) / 2, len(problem.names)) > MILP_CRAFT
    ):
        raise scenario.error(
            "formation.baselines",
            f"coupled_milp takes up to {MILP_CRAFT} craft and {2 * MILP_CRAFT} slots; use joint_scp",
        )


def _craft_tables(
    scenario: Scenario[FormationKeys], names: list[str], rows: dict[str, Row]
) -> dict[str, CraftTable]:
    """`[craft]` as it holds for each craft, and for the chief."""
    craft = scenario.tables.craft
    own: dict[str, dict[str, float | str]] = {
        name: {} for name in (*names, *filter(None, [scenario.tables.formation.chief]))
    }
    for name, row in rows.items():
        own[name] = {
            column: row.text(column).lower() if column == "thruster" else row.number(column)
            for column in OWN_COLUMNS
            if row.text(column)
        }
        try:
            msgspec.convert(own[name], CraftOverride)
        except msgspec.ValidationError as error:
            column = str(error).rpartition(".")[2].rstrip("`")
            raise row.error(
                f"{column} of {name} must be {'axes or single' if column == 'thruster' else 'positive'}"
            ) from None
    for name, override in craft.overrides.items():
        if name not in own:
            raise scenario.error(
                f"craft.overrides.{name}", f"there is no such craft; {nearest(name, list(own))}"
            )
        own[name] |= {
            key: value for key, value in msgspec.structs.asdict(override).items() if value is not None
        }
    return {name: msgspec.structs.replace(craft, **changes) for name, changes in own.items()}


def _vehicles(scenario: Scenario[FormationKeys], craft: dict[str, CraftTable]) -> dict[str, Vehicle]:
    chief = scenario.tables.formation.chief
    idle: dict[str, list[tuple[float, float]]] = {name: [] for name in craft}
    for index, window in enumerate(scenario.tables.formation.no_thrust):
        if window.from_s is not None and window.until_s is not None:
            for name in _idled(scenario, index, list(idle)):
                idle[name].append((window.from_s, window.until_s))
    thrusting = {name: own for name, own in craft.items() if name != chief}
    kinds = {own.thruster for own in thrusting.values()}
    shared = scenario.tables.craft
    if "axes" not in kinds and shared.max_thrust_rate_n_s:
        warn("craft.max_thrust_rate_n_s is not used: a single nozzle is on or off")
    if "single" not in kinds and any(
        own.min_impulse_n_s or own.slew_rate_deg_s for own in thrusting.values()
    ):
        warn('craft.min_impulse_n_s and craft.slew_rate_deg_s are not used without craft.thruster = "single"')
    if "single" not in kinds and (shared.settling_s or scenario.tables.noise.slew_fraction):
        warn('craft.settling_s and noise.slew_fraction are not used without craft.thruster = "single"')
    vehicles, slew_margin = {}, max(_LEAST_SLEW_MARGIN, _SIGMAS * scenario.tables.noise.slew_fraction)
    for name, own in thrusting.items():
        for key in ("min_impulse_n_s", "slew_rate_deg_s"):
            if own.thruster == "axes" and getattr(own, key) not in (0, getattr(shared, key)):
                warn(f'the {key} of {name} is not used, since its thruster is not "single"')
        # It counts on turning more slowly than it should, so that no pulse is due before the nozzle is there.
        rate_rad_s = own.slew_rate_deg_s and math.radians(own.slew_rate_deg_s) * (1 - slew_margin)
        nozzle = Nozzle(own.min_impulse_n_s, rate_rad_s, own.settling_s) if own.thruster == "single" else None
        rate_n_s = None if nozzle else own.max_thrust_rate_n_s
        vehicles[name] = Vehicle(
            own.mass_kg,
            own.max_thrust_n,
            rate_n_s,
            _drag_m2_kg(own),
            _usable_m_s(own, scenario.tables.noise),
            nozzle,
            tuple(idle[name]),
        )
    if chief:
        vehicles[chief] = Vehicle(craft[chief].mass_kg, 0.0, None, _drag_m2_kg(craft[chief]), 0.0)
    return vehicles


def _idled(scenario: Scenario[FormationKeys], index: int, names: list[str]) -> list[str]:
    """By one entry of `formation.no_thrust`."""
    named = scenario.tables.formation.no_thrust[index].craft
    return craft_named(
        scenario,
        f"formation.no_thrust.{index}.craft",
        named if isinstance(named, str) else ",".join(named),
        names,
    )


def _usable_m_s(craft: CraftTable, noise: NoiseTable) -> float:
    """A craft knows only the thrust that it commands, so it holds back what its thruster may add to that."""
    tilt = math.radians(noise.thrust_tilt_deg) if craft.thruster == "axes" else 0.0  # which adds to a 1-norm
    return craft.delta_v_budget_m_s / (
        1 + _SIGMAS * math.hypot(noise.thrust_fraction, noise.thrust_scale, 2 * tilt)
    )


def _drag_m2_kg(craft: CraftTable) -> float:
    return craft.drag_coefficient * craft.area_m2 / craft.mass_kg
