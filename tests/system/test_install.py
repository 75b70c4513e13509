import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_covey_flies_outside_the_checkout(tmp_path, source):
    def run(*command):
        subprocess.run(command, check=True, cwd=tmp_path)

    run(sys.executable, "-m", "venv", "env")
    pip = [tmp_path / "env/bin/python", "-m", "pip", "--quiet"]
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
        package = next(tmp_path.glob("covey-*.whl"))
    run(*pip, "install", "--constraint", ROOT / "constraints.txt", package)
    run(tmp_path / "env/bin/covey", "fly", "formation-9")
    assert (tmp_path / "run/report.html").stat().st_size > 1e6
