"""A limit on what one solve may do. Work is counted and not timed, so that a seed fixes a run on any computer."""


class Work:
    def __init__(self, limit: float) -> None:
        self._limit, self._spent = limit, 0.0

    def spend(self, amount: float) -> None:
        self._spent += amount

    @property
    def share_spent(self) -> float:
        return self._spent / self._limit

    @property
    def is_spent(self) -> bool:
        return self._spent >= self._limit
