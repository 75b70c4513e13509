"""The ground process, as a run's launcher starts it. By hand it is `covey ground`."""

import sys
from pathlib import Path

from covey_flight.runtime.client import serve
from covey_flight.runtime.lifeline import die_with_parent
from covey_flight.wire.messages import GROUND

if __name__ == "__main__":
    die_with_parent()
    serve(GROUND, sys.argv[1], Path(sys.argv[2]))
