"""Covey: flight software, a ground segment and a test bench for swarms of small spacecraft.

The names in `__all__` are the public API. They load on first use, so that the CLI starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from covey.api import fly, load, plan
    from covey.run.results import Result
    from covey.scenario.loading import Scenario
    from covey.testbed import Testbed
    from covey_flight.errors import InputError, RunError

__all__ = ["InputError", "Result", "RunError", "Scenario", "Testbed", "fly", "load", "plan"]

_HOMES = {
    "InputError": "covey_flight.errors",
    "Result": "covey.run.results",
    "RunError": "covey_flight.errors",
    "Scenario": "covey.scenario.loading",
    "Testbed": "covey.testbed",
    "fly": "covey.api",
    "load": "covey.api",
    "plan": "covey.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"covey has no {name!r}; it has {', '.join(__all__)}")
    return getattr(importlib.import_module(_HOMES[name]), name)
