"""The places that a scenario gives for its start and its targets: in a list, in a table or in orbit files."""

from dataclasses import dataclass, field

from covey.missions.formation.keys import CraftOverride, FormationKeys
from covey.missions.formation.orbit_files import start_files, starts_lvlh
from covey.scenario.loading import Scenario
from covey_flight.arrays import Array
from covey_flight.errors import InputError
from covey_ground.formats.table import Row
from covey_ground.missions.formation.places import FormationPlace, read_place_file

OWN_COLUMNS = CraftOverride.__struct_fields__


@dataclass(frozen=True)
class GivenPlaces:
    key: str
    places: list[FormationPlace]
    rows: list[Row] = field(default_factory=list)  # one for each, if they are a table's

    def error(self, scenario: Scenario[FormationKeys], entry: int, problem: str) -> InputError:
        return self.rows[entry].error(problem) if self.rows else scenario.error(self.key, problem)


def start_places(scenario: Scenario[FormationKeys], reference: Array) -> GivenPlaces:
    formation, key = scenario.tables.formation, "formation.start"
    if files := start_files(scenario):
        states = starts_lvlh(scenario, files, reference).items()
        return GivenPlaces(
            key, [FormationPlace(name=name, state_lvlh=tuple(state.tolist())) for name, state in states]
        )
    if formation.only:
        raise scenario.error(
            "formation.only", "picks craft from files of orbits, and there are none; remove it"
        )
    return places_at(scenario, key, formation.start, is_start=True)


def places_at(
    scenario: Scenario[FormationKeys],
    key: str,
    given: str | tuple[str | FormationPlace, ...],
    is_start: bool = False,
) -> GivenPlaces:
    if not isinstance(given, str):
        return GivenPlaces(key, [each for each in given if isinstance(each, FormationPlace)])
    found = read_place_file(scenario.file(given), is_start, OWN_COLUMNS)
    return GivenPlaces(key, [place for place, _ in found], [row for _, row in found])
