"""The plotting library that reports and the console carry, so that they need no network."""

import importlib.util
from pathlib import Path


def plotly_script() -> str:
    spec = importlib.util.find_spec("plotly")  # found, not imported: the import is slow
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
