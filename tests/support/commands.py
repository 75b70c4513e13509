import contextlib
import subprocess
import sys

COVEY = [sys.executable, "-m", "covey"]


def run_covey(*arguments, timeout=300, **options):
    return subprocess.run(
        [*COVEY, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )


@contextlib.contextmanager
def started(command, **options):
    """A process that is killed, if it still runs, when the block ends."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()
