"""The two ways in which Covey fails on purpose."""


class InputError(Exception):
    """The user gave something unusable. The message names the file, the place and the cure."""


class RunError(Exception):
    """A run could not go on, for example because a process died. The message names it."""
