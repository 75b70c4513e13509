import subprocess
import sys

COVEY = [sys.executable, "-m", "covey"]


def run_covey(*arguments, timeout=300, **options):
    return subprocess.run(
        [*COVEY, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
