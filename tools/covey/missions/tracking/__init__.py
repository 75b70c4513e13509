"""The tracking mission (Patel, Tomita and Ho)."""

from covey.missions.base import Mission
from covey.missions.tracking.layout import lay_out
from covey.missions.tracking.planning import plan
from covey.missions.tracking.staging import prepare
from covey.missions.tracking.tables import TrackingTables

MISSION = Mission(TrackingTables, check=lay_out, plan=plan, prepare=prepare)
