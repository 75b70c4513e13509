"""The central solutions that `covey plan` can set beside the swarm's own."""

import time
from typing import Any

import numpy as np

from covey_flight.missions.formation.guidance.negotiation import opening_path
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import clearances_m
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.relative_motion import model_of
from covey_ground.missions.formation.baselines.coupled import coupled_milp
from covey_ground.missions.formation.baselines.joint import joint_scp
from covey_ground.missions.formation.legs.conflicts import pairs_within
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.slots import Formation
from covey_ground.missions.formation.terms import FormationTerms


def solve_baseline(name: str, terms: FormationTerms, start: Formation, leg: Leg) -> dict[str, Any]:
    """For the first manoeuvre. The joint SCP keeps the swarm's assignment; the MILP makes its own."""
    began, model, rules = time.perf_counter(), model_of(leg.track), leg.rules
    transfers = [
        TransferProblem(
            model, terms.vehicles[craft], 0, leg.track.steps, state, np.array(leg.slots[craft].state)
        )
        for craft, state in zip(start.names, start.states, strict=True)
    ]
    paths: list[Trajectory] = []
    if name == "joint_scp":
        opened, opening = zip(*(opening_path(transfer, rules) for transfer in transfers), strict=True)
        paths, note = joint_scp(opened, opening, rules.spacing), "a local optimum"
    elif coupled := coupled_milp(transfers, leg.offered.states, rules.spacing.safe_m):
        paths, note = coupled.paths, "optimal on its grid" if coupled.proven else "stopped at its work limit"
    else:
        return {
            "delta_v_m_s": np.nan,
            "min_separation_m": np.nan,
            "wall_s": time.perf_counter() - began,
            "note": "none found",
        }
    near = pairs_within(paths, rules.spacing.watch_m)
    return {
        "delta_v_m_s": sum(path.delta_v_m_s for path in paths),
        "min_separation_m": min(
            (float(clearances_m(paths[a], paths[b]).min()) for a, b in near), default=np.inf
        ),
        "wall_s": time.perf_counter() - began,
        "note": note,
    }
