"""One app's part of a store: what `covey_flight.app.Storage` promises."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import msgspec

from covey_flight.runtime.store import Store
from covey_flight.wire.codec import encoded

T = TypeVar("T")

_PUT = "INSERT OR REPLACE INTO entries VALUES (?, ?, ?)"
_DELETE = "DELETE FROM entries WHERE shelf = ? AND key = ?"
_PLAIN_TYPES = frozenset([str, float, int, bytes])
_TRANSACTION_WORDS = ("BEGIN", "COMMIT", "END", "ROLLBACK", "SAVEPOINT", "RELEASE", "VACUUM", "ATTACH")


class Namespace:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name

    @property
    def room_bytes(self) -> int:
        return self._store.room_bytes

    @property
    def full(self) -> bool:
        return self._store.room_bytes <= 0

    def sql(self, statement: str, rows: Iterable[Sequence[object]]) -> list[Any]:
        run, result = self._store.read if _only_reads(statement) else self._store.write, []
        plain = list(map(_plain, rows))
        if len(plain) > 1 and statement.startswith("INSERT") and "RETURNING" not in statement.upper():
            self._store.insert_all(statement, plain)
            return []
        for row in plain:
            result = run(statement, row)
        return result

    def get(self, key: str, kind: type[T]) -> T | None:
        rows = self._store.read("SELECT value FROM entries WHERE shelf = ? AND key = ?", (self._name, key))
        return self._decoded(rows[0][0], kind) if rows else None

    def put(self, key: str, value: object) -> None:
        self._store.write(_PUT, (self._name, key, encoded(value)))

    def delete(self, key: str) -> None:
        self._store.write(_DELETE, (self._name, key))

    def items(self, prefix: str, kind: type[T]) -> list[tuple[str, T]]:
        """The entries whose keys start with `prefix`, in key order, with the prefix cut off."""
        return [(key[len(prefix) :], self._decoded(value, kind)) for key, value in self._rows(prefix)]

    def keep(self) -> None:
        """End a cycle, and keep its writes."""
        self._store.keep()

    def undo(self) -> None:
        self._store.undo()

    def _rows(self, prefix: str) -> list[tuple[str, bytes]]:
        return self._store.read(
            "SELECT key, value FROM entries WHERE shelf = ? AND key >= ? AND key < ? ORDER BY key",
            (self._name, prefix, prefix + "\U0010ffff"),
        )

    def _decoded(self, value: bytes, kind: type[T]) -> T:
        try:
            return msgspec.msgpack.decode(value, type=kind)
        except msgspec.DecodeError as error:
            try:
                msgspec.msgpack.decode(value, type=msgspec.Raw)
            except msgspec.DecodeError:  # not even msgpack, so no app wrote it
                raise self._store.failed(f"a value of {self._name}: {error}", damaged=True) from error
            raise


class DeferredNamespace(Namespace):
    """For an app that runs beside the control loop, which commits many ticks during one of its cycles.

    Its writes wait here, where it alone sees them, until the cycle has ended well.
    """

    def __init__(self, store: Store, name: str) -> None:
        super().__init__(store, name)
        self._values: dict[str, bytes | None] = {}  # None is deleted
        self._statements: list[tuple[str, Sequence[object]]] = []

    def sql(self, statement: str, rows: Iterable[Sequence[object]]) -> list[Any]:
        reads = _only_reads(statement)
        new = [(statement, _plain(row)) for row in rows]
        result = self._store.rehearse([*self._statements, *new]) if new else []
        if not reads:
            self._statements += new
        return result

    def get(self, key: str, kind: type[T]) -> T | None:
        if key not in self._values:
            return super().get(key, kind)
        value = self._values[key]
        return None if value is None else self._decoded(value, kind)

    def put(self, key: str, value: object) -> None:
        self._values[str(key)] = encoded(value)

    def delete(self, key: str) -> None:
        self._values[str(key)] = None

    def keep(self) -> None:
        for statement, values in self._statements:
            self._store.write(statement, values)
        for key, value in self._values.items():
            if value is None:
                self._store.write(_DELETE, (self._name, key))
            else:
                self._store.write(_PUT, (self._name, key, value))
        self._values, self._statements = {}, []
        super().keep()

    def undo(self) -> None:
        self._values, self._statements = {}, []
        super().undo()

    def _rows(self, prefix: str) -> list[tuple[str, bytes]]:
        own = {key: value for key, value in self._values.items() if key.startswith(prefix)}
        merged = {**dict(super()._rows(prefix)), **own}
        return sorted((key, value) for key, value in merged.items() if value is not None)


@functools.lru_cache(maxsize=256)
def _only_reads(statement: str) -> bool:
    start = statement.lstrip().upper()
    if start.startswith(_TRANSACTION_WORDS):
        raise ValueError(f"an app may not run {start.split()[0]}: each cycle is a transaction already")
    return start.startswith("SELECT")


def _plain(row: Sequence[Any]) -> Sequence[object]:
    """A copy, since the caller may refill one row. SQLite would store a numpy integer as a blob of its bytes."""
    if isinstance(row, dict):
        return dict(row)  # type: ignore[return-value]
    if _PLAIN_TYPES.issuperset(map(type, row)):
        return tuple(row)
    return [value.item() if hasattr(value, "item") else value for value in row]
