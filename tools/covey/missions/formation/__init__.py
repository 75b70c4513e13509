"""The formation mission (Basu, Pedari, Almassalkhi and Ossareh)."""

from covey.missions.base import Mission
from covey.missions.formation.layout import lay_out
from covey.missions.formation.staging import plan, prepare
from covey.missions.formation.tables import FormationTables

MISSION = Mission(FormationTables, check=lay_out, plan=plan, prepare=prepare)
