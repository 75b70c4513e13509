"""The policies by name."""

from collections.abc import Mapping

from covey_flight.dtn.adaptive import Adaptive
from covey_flight.dtn.cgr import ContactGraphRouting
from covey_flight.dtn.myopic import Myopic
from covey_flight.dtn.policy import Epidemic, Policy, Routing, SprayAndWait

_POLICIES: dict[str, type[Policy]] = {
    "myopic": Myopic,
    "adaptive": Adaptive,
    "cgr": ContactGraphRouting,
    "direct": Policy,
    "epidemic": Epidemic,
    "spray": SprayAndWait,
}


def policy_for(name: str, routing: Routing, directory: Mapping[str, int]) -> Policy:
    return _POLICIES[routing.policy](name, routing, directory)
