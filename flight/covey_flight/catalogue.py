"""Apps by name. Recordings and archives hold these names, so each stays whatever becomes of its module."""

from typing import Any

from covey_flight.parts import Catalogue, allow

_HOMES = {
    "covey:BurnExecutor": "covey_flight.missions.formation.apps.burn_executor:BurnExecutor",
    "covey:ChiefBeacon": "covey_flight.missions.formation.apps.navigator:ChiefBeacon",
    "covey:ConjunctionMonitor": "covey_flight.missions.formation.apps.conjunction_monitor:ConjunctionMonitor",
    "covey:Guidance": "covey_flight.missions.formation.apps.guidance:Guidance",
    "covey:Health": "covey_flight.missions.formation.apps.health:Health",
    "covey:Navigator": "covey_flight.missions.formation.apps.navigator:Navigator",
    "covey:Planner": "covey_flight.missions.formation.apps.planner:Planner",
    "covey:Camera": "covey_flight.missions.imaging.camera:Camera",
    "covey:Pointing": "covey_flight.missions.imaging.pointing:Pointing",
    "covey:StatusReporter": "covey_flight.missions.imaging.status:StatusReporter",
    "covey:TargetFollower": "covey_flight.missions.imaging.follower:TargetFollower",
    "covey:Traffic": "covey_flight.missions.relay.traffic:Traffic",
    "covey:Surveyor": "covey_flight.missions.survey.surveyor:Surveyor",
    "covey:Observer": "covey_flight.missions.tracking.observer:Observer",
    "covey:Commands": "covey_flight.services.commands:Commands",
    "covey:Files": "covey_flight.services.files:Files",
    "covey:Router": "covey_flight.services.router:Router",
    "covey:Sequencer": "covey_flight.services.sequencer:Sequencer",
    "covey:Telemetry": "covey_flight.services.telemetry:Telemetry",
    "covey:Updater": "covey_flight.services.updater:Updater",
    "covey:Coordinator": "covey_ground.missions.formation.agreement.coordinator:Coordinator",
    "covey:ImageReceiver": "covey_ground.missions.imaging.image_receiver:ImageReceiver",
    "covey:Replanner": "covey_ground.missions.imaging.replanner:Replanner",
    "covey:Tracker": "covey_ground.missions.tracking.tracker:Tracker",
    "covey:AlarmMonitor": "covey_ground.ops.alarms:AlarmMonitor",
    "covey:Archivist": "covey_ground.ops.archivist:Archivist",
    "covey:Commander": "covey_ground.ops.commander:Commander",
    "covey:Timeline": "covey_ground.ops.timeline:Timeline",
    "covey:Uplinker": "covey_ground.ops.uplinker:Uplinker",
}
# Release 1 named each app by its module and class.
_FIRST_NAMES = {
    "covey_flight.apps.camera:Camera": "covey:Camera",
    "covey_flight.apps.commands:Commands": "covey:Commands",
    "covey_flight.apps.files:Files": "covey:Files",
    "covey_flight.apps.formation.guidance:Guidance": "covey:Guidance",
    "covey_flight.apps.formation.health:Health": "covey:Health",
    "covey_flight.apps.formation.lookout:Lookout": "covey:ConjunctionMonitor",
    "covey_flight.apps.formation.navigator:Navigator": "covey:Navigator",
    "covey_flight.apps.formation.pilot:Pilot": "covey:BurnExecutor",
    "covey_flight.apps.formation.planner:Planner": "covey:Planner",
    "covey_flight.apps.observer:Observer": "covey:Observer",
    "covey_flight.apps.pointing:Pointing": "covey:Pointing",
    "covey_flight.apps.router:Router": "covey:Router",
    "covey_flight.apps.sequencer:Sequencer": "covey:Sequencer",
    "covey_flight.apps.surveyor:Surveyor": "covey:Surveyor",
    "covey_flight.apps.telemetry:Telemetry": "covey:Telemetry",
    "covey_flight.apps.traffic:Traffic": "covey:Traffic",
    "covey_ground.ops.agenda:Agenda": "covey:Timeline",
    "covey_ground.ops.archivist:Archivist": "covey:Archivist",
    "covey_ground.ops.commander:Commander": "covey:Commander",
    "covey_ground.ops.gallery:Gallery": "covey:ImageReceiver",
    "covey_ground.ops.tracker:Tracker": "covey:Tracker",
    "covey_ground.ops.uplinker:Uplinker": "covey:Uplinker",
    "covey_ground.planners.formation.director:Director": "covey:Coordinator",
}

APPS = Catalogue("app", "covey.apps", "covey_flight:App", _HOMES, required=("step",))


def app_class(name: str) -> Any:
    return APPS.find(_FIRST_NAMES.get(name, name))


def is_built_in(name: str) -> bool:
    return _FIRST_NAMES.get(name, name) in _HOMES


def app_name(app: type) -> str:
    """A class that this process holds already is one that its nodes may import."""
    home = f"{app.__module__}:{app.__qualname__}"
    for name, own in _HOMES.items():
        if own == home:
            return name
    allow(home)
    return home
