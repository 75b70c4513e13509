"""A node's storage: one SQLite file, with one namespace of msgpack values for each app.

A tick is one transaction, and each app's cycle a savepoint within it. Both open at the first write, so a tick that
stores nothing costs nothing.
"""

import contextlib
import itertools
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec

from covey_flight.errors import InputError, RunError

FORMAT = 1
LOCK_WAIT_S = 60.0  # for another program that has locked the file, such as a backup or a database browser

_OLDEST_SQLITE = (3, 35)  # for RETURNING and ON CONFLICT
_PAGE_BYTES = 4096
# The write-ahead log is emptied at this size, which waits for the disk. One tick of an archive can fill the short one.
_SHORT_LOG_PAGES, _LONG_LOG_PAGES = 256, 1024
_ROOMY_BYTES = 2**30  # a disk with this much free when the store opens can spare the long log
# The reserve is free pages inside the store's own file, which no other program can take.
_RESERVE_PAGES = 64
_DAMAGE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_DISK_FAULTS = {
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_PROTOCOL,
}
_RUN = "SELECT value FROM entries WHERE shelf = 'store' AND key = 'run'"


class StoreError(RunError):
    """The disk failed, not the app that was writing. The whole transaction is lost."""

    def __init__(self, reason: str, damaged: bool = False) -> None:
        super().__init__(reason)
        self.damaged = damaged


class Store:
    def __init__(self, path: Path | None = None, durable: bool = False) -> None:
        """With no path the store lives in memory. A `durable` one waits for the disk, and survives a power cut."""
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and Covey needs 3.35 or later"
            )
        self.path, self._durable = path, durable
        self._log_pages = _LONG_LOG_PAGES if self._free_bytes() > _ROOMY_BYTES else _SHORT_LOG_PAGES
        # A disk counts as full while the log could not grow to its limit and then be copied into the file.
        self._headroom_bytes = 2 * self._log_pages * _PAGE_BYTES
        self.declared_full = False  # by the sim's fault, or after a write that failed
        self.fault: StoreError | None = None  # kept, in case an app swallows the exception
        self.news: list[str] = []  # for the operator
        self.writing = False  # a transaction is open
        self.lock = threading.RLock()  # slow apps may run on a thread of their own
        self._in_savepoint, self._run = False, ""
        try:
            self._open()
        except StoreError as error:
            raise InputError(
                f"{path} cannot be used as a store ({error}): free its disk, or name another file"
            ) from error

    @property
    def room_bytes(self) -> int:
        """What may still be written before only the reserve is left."""
        if self.declared_full:
            return 0
        if self.path is None:
            return 2**62
        [(free_pages,)] = self.read("PRAGMA freelist_count")
        # Whatever is written passes through the log, so pages that were freed cannot stand in for its headroom.
        if (disk_bytes := self._disk_bytes()) <= 0:
            return 0
        return disk_bytes + min(disk_bytes, max(0, free_pages - _RESERVE_PAGES) * _PAGE_BYTES)

    def read(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        with self.lock:
            try:
                return self._database.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                self._blame_disk(error)
                raise

    def write(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        self._open_savepoint()
        return self.read(statement, values)

    def insert_all(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        """As a `write` of each, in one call."""
        self._open_savepoint()
        with self.lock:
            try:
                self._database.executemany(statement, rows)
            except sqlite3.Error as error:
                self._blame_disk(error)
                raise

    def keep(self) -> None:
        """End a cycle, and keep its writes for the commit."""
        if self._in_savepoint and not self.fault:
            self._in_savepoint = False
            self.read("RELEASE cycle")

    def undo(self) -> None:
        """End a cycle as if it had never run."""
        if self._in_savepoint and not self.fault:
            self.read("ROLLBACK TO cycle")
            self.keep()

    def commit(self) -> None:
        if self.fault:
            raise self.fault
        if self.writing:
            self.read("COMMIT")
            self.writing = self._in_savepoint = False
            if self.path:
                self._tidy()

    def failed(self, reason: str, damaged: bool) -> StoreError:
        self.fault = StoreError(reason, damaged)
        return self.fault

    def recover(self) -> None:
        """After a `StoreError`: back to the last commit or, if the file is damaged, to an empty store."""
        with self.lock:
            fault = self.fault
            self._abandon()
            if fault and fault.damaged and self.path:
                self._replace_damaged(str(fault))
            else:
                self._empty_log()

    def adopt(self, run: str) -> None:
        """Time starts anew in each run, so a store left by another is set aside, whole, under that run's name."""
        self._run = run
        earlier = next((msgspec.msgpack.decode(value) for (value,) in self.read(_RUN)), None)
        if self.path and earlier not in (None, run):
            self.begin_anew(quote(str(earlier), safe=""))
        self._name_run()

    def begin_anew(self, label: str) -> None:
        """Go on with an empty store. The file so far is kept, with this label in its name."""
        with self.lock:
            if self.path:
                self._set_aside(label)
            self._open()
            self._name_run()

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def _open(self) -> None:
        try:
            self._database = sqlite3.connect(
                self.path or ":memory:", LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise StoreError(str(error)) from error
        try:
            self._prepare()
        except StoreError as error:
            if not (error.damaged and self._is_ours()):
                self._database.close()
                raise
            self._replace_damaged(str(error))

    def _prepare(self) -> None:
        [(version,)] = self.read("PRAGMA user_version")
        if version > FORMAT:
            self._database.close()
            raise InputError(f"{self.path} has store format {version}, newer than {FORMAT}: upgrade Covey")
        if self.path:
            if (verdict := self.read("PRAGMA quick_check(1)")[0][0]) != "ok":
                raise self.failed(verdict.splitlines()[-1], damaged=True)
            self.read(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
            # On macOS a plain fsync stops at the disk's cache.
            self.read(f"PRAGMA fullfsync = {int(self._durable)}")
            self.read("PRAGMA journal_mode = WAL")
            self.read(f"PRAGMA wal_autocheckpoint = {self._log_pages}")
            self.read(f"PRAGMA journal_size_limit = {self._headroom_bytes}")
            self.read("PRAGMA temp_store = MEMORY")
            self.read("PRAGMA cache_size = -1024")  # KiB
        if version < FORMAT:
            self.write(
                """CREATE TABLE IF NOT EXISTS entries (
                shelf TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (shelf, key))"""
            )
            self.write(f"PRAGMA user_version = {FORMAT}")
            self.commit()

    def _is_ours(self) -> bool:
        """A store whose first page is gone, as opposed to some other file that was named by mistake."""
        assert self.path is not None
        with self.path.open("rb") as file:
            head = file.read(16)
        return head.startswith(b"SQLite") or set(head) <= {0x00, 0xFF}

    def _replace_damaged(self, reason: str) -> None:
        aside = self._set_aside("damaged")
        self.news.append(f"the store was damaged ({reason}); it is kept as {aside.name}, and a new one begun")
        self._open()
        self._name_run()

    def _set_aside(self, label: str) -> Path:
        assert self.path is not None
        self._abandon()
        self._database.close()
        labels = (f"{label}-{number}" if number > 1 else label for number in itertools.count(1))
        aside = next(
            path for each in labels if not (path := self.path.with_stem(f"{self.path.stem}-{each}")).exists()
        )
        try:
            for suffix in ("-wal", "-shm", ""):
                with contextlib.suppress(FileNotFoundError):
                    Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        except OSError as error:
            raise InputError(f"{self.path} cannot be set aside ({error.strerror}); move it away") from error
        return aside

    def _name_run(self) -> None:
        if not self.read(_RUN) and self._run:
            self.write("INSERT INTO entries VALUES ('store', 'run', ?)", [msgspec.msgpack.encode(self._run)])
            self.commit()

    def _blame_disk(self, error: sqlite3.Error) -> None:
        """Raises a `StoreError`, unless the statement itself is at fault."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _DAMAGE or code in _DISK_FAULTS:
            raise self.failed(str(error), code in _DAMAGE) from error

    def _open_savepoint(self) -> None:
        if self.fault:  # SQLite may have rolled back by itself, and a write would then stand alone
            raise self.fault
        if not self._in_savepoint:
            self._begin()
            self.read("SAVEPOINT cycle")
            self._in_savepoint = True

    def _begin(self) -> None:
        if not self.writing:
            if self.path and self._disk_bytes() <= 0:
                self._empty_log()  # so that the space which the log owns already is used again
            self.read("BEGIN IMMEDIATE")
            self.writing = True

    def _abandon(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._database.rollback()
        self.fault, self.writing, self._in_savepoint = None, False, False

    def _disk_bytes(self) -> int:
        return self._free_bytes() - self._headroom_bytes

    def _free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.path.parent).free if self.path else 0
        except OSError:
            return 0

    def _empty_log(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # if it cannot be done now, the next write tells
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _tidy(self) -> None:
        """Top the reserve up. Its pages are written and then freed, or the disk would not really hold them."""
        with self.lock:
            try:
                [(free_pages,)] = self.read("PRAGMA freelist_count")
                if free_pages < _RESERVE_PAGES // 2 and self._disk_bytes() > 0:
                    filler = [_RESERVE_PAGES * _PAGE_BYTES]
                    self.read(
                        "INSERT OR REPLACE INTO entries VALUES ('store', 'reserve', zeroblob(?))", filler
                    )
                    self.read("DELETE FROM entries WHERE shelf = 'store' AND key = 'reserve'")
                    self._empty_log()
            except StoreError:  # the tick itself is committed
                self._abandon()

    def rehearse(self, statements: Iterable[tuple[str, Sequence[object]]]) -> list[Any]:
        """The last statement's result, as it would be after them all. Nothing is changed."""
        with self.lock:
            result = []
            self.read("SAVEPOINT rehearsal")
            try:
                for statement, values in statements:
                    result = self.read(statement, values)
            finally:
                if not self.fault:
                    self.read("ROLLBACK TO rehearsal")
                    self.read("RELEASE rehearsal")
            return result


def store_for_run(path: Path | None, run: str, durable: bool = False) -> Store:
    store = Store(path, durable)
    try:
        store.adopt(run)
    except StoreError as error:
        store.close()
        raise InputError(
            f"{path} cannot be written ({error}): free its disk, or name another file"
        ) from error
    return store
