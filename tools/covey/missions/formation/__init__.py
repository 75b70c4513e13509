"""The formation mission (Basu, Pedari, Almassalkhi and Ossareh, 2023)."""

from covey.mission import Mission
from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.models import study_models
from covey.missions.formation.parts import checked_problem
from covey.missions.formation.proposals import proposals_of
from covey.missions.formation.wiring import plan, prepare

MISSION = Mission(
    FormationKeys,
    check=checked_problem,
    plan=plan,
    prepare=prepare,
    studies={"models": study_models},
    proposals=proposals_of,
)
