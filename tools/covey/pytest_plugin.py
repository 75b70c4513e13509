"""The `testbed` fixture. pytest finds it wherever Covey is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

import covey


@pytest.fixture
def testbed() -> Iterator[Callable[..., "covey.Testbed"]]:
    """Call it like `covey.Testbed`. Every swarm is stopped when the test ends."""
    with ExitStack() as stack:

        def start(*arguments: Any, **options: Any) -> "covey.Testbed":
            return stack.enter_context(covey.Testbed(*arguments, **options))

        yield start
