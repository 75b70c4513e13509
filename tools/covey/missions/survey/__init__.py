"""The survey mission (Rossi, Bandyopadhyay, Mote, de la Croix and Rahmani)."""

from covey.missions.base import Mission
from covey.missions.survey.layout import lay_out
from covey.missions.survey.staging import plan, prepare
from covey.missions.survey.tables import SurveyTables

MISSION = Mission(SurveyTables, check=lay_out, plan=plan, prepare=prepare)
