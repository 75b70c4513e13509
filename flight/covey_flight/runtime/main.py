"""The `covey-agent` command."""

import argparse
import os
import sys
from pathlib import Path

from covey_flight.errors import InputError, RunError
from covey_flight.runtime.client import serve
from covey_flight.runtime.lifeline import ONE_THREAD, die_with_parent


def main() -> None:
    parser = argparse.ArgumentParser(prog="covey-agent", description="Run one craft's flight software.")
    parser.add_argument("--name", required=True, help="the craft's name in the scenario")
    parser.add_argument("--connect", required=True, metavar="ADDRESS", help="where the sim listens")
    parser.add_argument("--store", type=Path, metavar="FILE", help="onboard storage; default: in memory")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    os.environ.update(ONE_THREAD)  # numpy is not loaded yet
    if arguments.child:
        die_with_parent()
    try:
        serve(arguments.name, arguments.connect, arguments.store)
    except (InputError, RunError) as error:
        print(f"covey-agent: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
