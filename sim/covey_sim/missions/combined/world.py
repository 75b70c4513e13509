"""A formation whose craft carry cameras, and reach the ground only in passes."""

from covey_flight.astro.timetable import Contacts
from covey_flight.missions.imaging.messages import Image
from covey_flight.wire.bus import Frame
from covey_flight.wire.messages import GROUND, Actuation
from covey_sim.missions.formation.passes import FormationInPasses
from covey_sim.missions.formation.world import FormationWorld
from covey_sim.missions.imaging.world import Cameras
from covey_sim.network import bundle_of


class CombinedWorld(FormationInPasses):
    actuators = (*FormationWorld.actuators, *Cameras.actuators)

    def __init__(
        self, formation: FormationWorld, cameras: Cameras, contacts: Contacts, shoot_s: float
    ) -> None:
        """The cameras' clock starts at `shoot_s`."""
        super().__init__(formation, contacts)
        self.cameras, self._shoot_s = cameras, shoot_s
        self.relayed: set[str] = set()  # the images that were sent over a crosslink

    def actuate(self, node: str, actuation: Actuation) -> None:
        if isinstance(actuation, FormationWorld.actuators):
            super().actuate(node, actuation)
        else:
            self.cameras.actuate(node, self.t_s - self._shoot_s, actuation)

    def overhear(self, sender: str, frame: Frame) -> None:
        if frame.peer != GROUND and (bundle := bundle_of(frame, Image)):
            self.relayed.add(bundle.whole_id)
