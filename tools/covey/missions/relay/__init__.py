"""The relay mission (Adams and Peck, 2018)."""

from covey.missions.base import Mission
from covey.missions.relay.layout import lay_out
from covey.missions.relay.staging import plan, prepare
from covey.missions.relay.tables import RelayTables

MISSION = Mission(RelayTables, check=lay_out, plan=plan, prepare=prepare)
