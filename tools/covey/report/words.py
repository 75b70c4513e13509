"""Quantities as people say them."""


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "none"
    unit, size = next(
        each
        for each in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))
        if seconds >= 2 * each[1] or each[1] == 1
    )
    return f"{seconds / size:.3g} {unit}"
