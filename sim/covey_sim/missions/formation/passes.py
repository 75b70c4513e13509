"""A formation that reaches the ground only in passes."""

from collections.abc import Mapping, Sequence

from covey_flight.arrays import Array
from covey_flight.astro.timetable import Contacts
from covey_flight.wire.messages import GROUND, Actuation
from covey_sim.faults import InForce
from covey_sim.missions.formation.world import FormationWorld
from covey_sim.network import NetworkWorld
from covey_sim.world import RadioPath


class FormationInPasses(NetworkWorld):
    actuators: tuple[type[Actuation], ...] = FormationWorld.actuators
    has_thrusters = True

    def __init__(self, formation: FormationWorld, contacts: Contacts) -> None:
        super().__init__([*formation.names, GROUND], contacts)
        self.formation = formation

    def advance(self, t_s: float) -> None:
        super().advance(t_s)
        self.formation.advance(t_s)

    def links(self, sender: str, to: str | None, range_m: float) -> Mapping[str, RadioPath]:
        """Passes follow the timetable, and crosslinks the true distances."""
        if GROUND in (sender, to):
            return super().links(sender, to, range_m)
        return self.formation.links(sender, to, range_m)

    def relative_states(self) -> tuple[Sequence[str], Array]:
        return self.formation.relative_states()

    def push(self, node: str, nozzle: str, force_lvlh_n: Array, until_s: float, from_s: float) -> None:
        self.formation.push(node, nozzle, force_lvlh_n, until_s, from_s)

    def actuate(self, node: str, actuation: Actuation) -> None:
        self.formation.actuate(node, actuation)

    def locate(self, node: str) -> Array:
        return self.formation.locate(node)

    def truth(self, node: str) -> dict[str, Array]:
        return self.formation.truth(node)

    def afflict(self, node: str, faults: InForce) -> None:
        self.formation.afflict(node, faults)

    def cut_power(self, node: str) -> None:
        self.formation.cut_power(node)
