"""Three missions in one flight: a formation reconfigures, images targets and relays the frames through passes."""

from covey.missions.base import Mission
from covey.missions.combined.layout import lay_out
from covey.missions.combined.staging import plan, prepare
from covey.missions.combined.tables import CombinedTables

MISSION = Mission(CombinedTables, check=lay_out, plan=plan, prepare=prepare)
