"""A small swarm with no manoeuvre of its own, and what an operator asks of it."""

import covey

SAFE_M = 60
STATIONS = [
    {"name": "Svalbard", "lat_deg": 78.23, "lon_deg": 15.41},
    {"name": "Troll", "lat_deg": -72.01, "lon_deg": 2.54},
]
HOLDING = {
    "formation": {
        "start": [{"radius_m": 120, "count": 3}],
        "then": [{"hold_s": 1000}],
        "safe_distance_m": SAFE_M,
        "step_s": 100,
        "hold_step_s": 100,
        "windows": 4,
        "lead_s": 200,
    },
    "craft.max_thrust_n": 0.006,
    "operations.telemetry_period_s": 1000,
}


def ring(radius_m, count=3, **more):
    return [{"radius_m": radius_m, "count": count, **more}]


def reconfigure(t_s, target, duration_s=3000, **more):
    return order(t_s, "Reconfigure", target=target, duration_s=duration_s, **more)


def order(t_s, command, to="ground", **arguments):
    return {"t_s": t_s, "to": to, "command": command, "arguments": arguments}


def overrides(**keys):
    """`formation__keep` stands for `formation.keep`."""
    return HOLDING | {key.replace("__", "."): value for key, value in keys.items()}


def bench(out, **keys):
    return covey.Testbed("formation-9", overrides(**keys), out=out)


def shift(out, commands=(), faults=(), **keys):
    scenario = covey.load("formation-9", overrides(commands=list(commands), faults=list(faults), **keys))
    return covey.fly(scenario, out, in_process=True)


def outcomes(result):
    return [each["outcome"] for each in result.summary["manoeuvres"]]
