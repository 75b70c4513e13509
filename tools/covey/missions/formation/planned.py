"""The ground's prediction of a plan, as the kind of history that the sim scores."""

import numpy as np

from covey.missions.formation.problem import FormationProblem
from covey_ground.missions.formation.legs.prediction import Prediction
from covey_sim.missions.formation.history import History, changes_of


def history_of(problem: FormationProblem, prediction: Prediction) -> History:
    times_s, states, thrust_m_s2 = prediction
    forces, drags_m2_kg = problem.track.forces, np.array([problem.track.drag_m2_kg, *problem.drags_m2_kg])
    forces_n = np.pad(thrust_m_s2, ((0, 1), (0, 0), (0, 0))) * np.array(problem.masses_kg)[:, None]
    steps, craft = np.nonzero(np.diff(forces_n, axis=0, prepend=0).any(axis=2))
    log = list(zip(times_s[steps].tolist(), craft.tolist(), forces_n[steps, craft], strict=True))
    natural_m_s2 = forces.acceleration(states, drags_m2_kg[:, None])
    return History(times_s, states, natural_m_s2, thrust_m_s2, changes_of(log, len(problem.names)), forces)
