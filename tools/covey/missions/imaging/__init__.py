"""The imaging mission (Nag, Li and Merrick)."""

from covey.missions.base import Mission
from covey.missions.imaging.layout import lay_out
from covey.missions.imaging.staging import plan, prepare
from covey.missions.imaging.tables import ImagingTables

MISSION = Mission(ImagingTables, check=lay_out, plan=plan, prepare=prepare)
