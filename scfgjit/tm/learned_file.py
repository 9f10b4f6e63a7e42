"""Keeps the learned pairs in an SQLite file, which any number of processes may share.

A change is one transaction, and is on the disk when it returns. The file has a rollback journal, so
between changes it is a single file that can be copied, and reading it writes nothing.

`compile` puts the learned pairs into the model that it writes. Those *embedded* pairs count as the
first rows of the file, and are copied into it with the first change, so they can be forgotten too.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.tm.stored_texts import rows_as_bytes

VERSION = 1  # SQLite's `user_version`

_APPLICATION_ID = int.from_bytes(b"scfg")
_WAIT_SECONDS = 60  # for another process's transaction
_TABLES = (
    """CREATE TABLE pairs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        source TEXT NOT NULL, target TEXT NOT NULL, context TEXT NOT NULL,
        file TEXT NOT NULL, line INTEGER NOT NULL, time TEXT NOT NULL,
        stamp TEXT NOT NULL, source_tokens TEXT NOT NULL, target_tokens TEXT NOT NULL,
        links TEXT NOT NULL
    )""",
    # A row for each change other than an added pair. A reader that sees a new one starts over.
    "CREATE TABLE rewrites (id INTEGER PRIMARY KEY AUTOINCREMENT, embedded_digest TEXT)",
)


class LearnedFileError(ScfgjitError):
    """The file cannot be read or written, as on a full disk. The pairs are not at fault."""


class LearnedRow(NamedTuple):
    """A learned pair. The last four fields only save time, and can be made again from the rest."""

    source: str
    target: str
    context: str
    file: str
    line: int
    time: str  # UTC, as TMX writes it: 20270102T093000Z
    stamp: str = ""  # `MemoryRecipe.stamp` of the model that tokenised and aligned it
    source_tokens: str = ""  # one on each line
    target_tokens: str = ""
    links: str = ""  # as in "0-0 1-2"


_COLUMNS = ", ".join(LearnedRow._fields)
_INSERT = f"INSERT INTO pairs (id, {_COLUMNS}) VALUES (?{', ?' * len(LearnedRow._fields)})"


class News(NamedTuple):
    """What a reader has not seen yet."""

    starts_over: bool  # the rows replace all earlier ones; otherwise they follow them
    rows: list[LearnedRow]


def current_rows(rows: Sequence[LearnedRow]) -> list[LearnedRow]:
    """Return the rows that no later one corrects, by having the same source and context."""
    latest = {(row.source, row.context): at for at, row in enumerate(rows)}
    return [rows[at] for at in sorted(latest.values())]


def embed(rows: Sequence[LearnedRow]) -> bytes:
    """Return rows as a compiled model stores them: a deflated JSON list, or nothing for none."""
    return zlib.compress(rows_as_bytes(rows)) if rows else b""


def _unpack_embedded(embedded: bytes) -> list[LearnedRow]:
    try:
        return (
            list(map(LearnedRow._make, json.loads(zlib.decompress(embedded)))) if embedded else []
        )
    except zlib.error as error:
        raise ValueError(error) from None


class LearnedFile:
    """The learned pairs of one model. It serves one thread at a time.

    `path` is None for a model that has no folder, whose only rows are the `embedded` ones.
    """

    def __init__(self, path: str | None, embedded: bytes = b"") -> None:
        self.path = path
        self._embedded_rows = _unpack_embedded(embedded)
        self._embedded_digest = hashlib.sha256(embedded).hexdigest()
        self._connection: sqlite3.Connection | None = None
        # The process and the file that the connection belongs to. None if there is no file.
        self._identity: tuple[int, int] | None = None
        # What `news` has reported so far. None makes it look again.
        self._seen_version: int | None = None
        self._seen_rewrite: int | None = None
        self._seen_id = 0

    def __del__(self) -> None:
        if connection := getattr(self, "_connection", None):
            connection.close()

    @contextlib.contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self.error(f"cannot {action} the learned pairs: {error}") from None

    def error(self, cause: str) -> ScfgjitError:
        """Return the error for a fault of this file."""
        return file_error(str(self.path), None, cause, LearnedFileError)

    def _connect(self, creates: bool = False) -> sqlite3.Connection | None:
        """Return a connection to the file that is now at the path, if there is one."""
        if self.path is None:
            return None
        if creates and not os.path.exists(self.path):
            sqlite3.connect(self.path).close()
        try:
            identity = os.getpid(), os.stat(self.path).st_ino
        except OSError:
            identity = None
        if identity != self._identity:
            if self._connection:
                self._connection.close()
            self._connection = self._identity = self._seen_version = self._seen_rewrite = None
            if identity:
                uri = f"{Path(self.path).absolute().as_uri()}?mode=rw"
                self._connection = sqlite3.connect(
                    uri, _WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
                )
                self._identity = identity
        return self._connection

    def _has_tables(self, connection: sqlite3.Connection) -> bool:
        """Check what kind of file it is. Return False if nothing has been written to it yet."""
        application, version, tables = (
            connection.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and application != _APPLICATION_ID:
            raise self.error("this database does not hold learned pairs")
        if version > VERSION:
            raise self.error(
                f"a newer version of scfgjit has written this file (format version {version}); "
                "upgrade scfgjit to use it"
            )
        return bool(tables)

    def _has_taken_in_embedded(self, connection: sqlite3.Connection) -> bool:
        query = "SELECT count(*) FROM rewrites WHERE embedded_digest = ?"
        return (
            not self._embedded_rows
            or connection.execute(query, [self._embedded_digest]).fetchone()[0]
        )

    def _embedded_to_add(self, connection: sqlite3.Connection) -> list[LearnedRow]:
        """Return the embedded pairs that are not in the file, unless it took them in earlier."""
        if self._has_taken_in_embedded(connection):
            return []
        present = set(connection.execute("SELECT source, target, context FROM pairs"))
        return [row for row in self._embedded_rows if row[:3] not in present]

    def news(self) -> News | None:
        """Return what has changed since the last call, or None. The first call starts over."""
        with self._reporting("read"):
            connection = self._connect()
            version = connection.execute("PRAGMA data_version").fetchone()[0] if connection else 0
            if version == self._seen_version:
                return None
            news = News(True, list(self._embedded_rows))
            if connection:
                with connection:
                    connection.execute("BEGIN")
                    if self._has_tables(connection):
                        news = self._read_news(connection)
            self._seen_version = version
            return news

    def _read_news(self, connection: sqlite3.Connection) -> News:
        (rewrite,) = connection.execute("SELECT coalesce(max(id), 0) FROM rewrites").fetchone()
        starts_over = rewrite != self._seen_rewrite
        rows = self._embedded_to_add(connection) if starts_over else []
        last_id = -(1 << 62) if starts_over else self._seen_id
        query = f"SELECT id, {_COLUMNS} FROM pairs WHERE id > ? ORDER BY id"
        for row in connection.execute(query, [last_id]):
            last_id = row[0]
            rows.append(LearnedRow._make(row[1:]))
        self._seen_rewrite, self._seen_id = rewrite, last_id
        return News(starts_over, rows)

    def rewind(self) -> None:
        """Make the next call of `news` start over."""
        self._seen_version = self._seen_rewrite = None

    def all_rows(self) -> list[LearnedRow]:
        """Return every row, the earliest first. This is not for a caller who also uses `news`."""
        self.rewind()
        news = self.news()
        assert news is not None
        return news.rows

    @contextlib.contextmanager
    def _changing(self) -> Iterator[sqlite3.Connection]:
        """Yield the connection in a transaction, with the tables and the embedded pairs there."""
        with self._reporting("store"):
            connection = self._connect(creates=True)
            if connection is None:
                raise self.error("the model's folder has gone")
            self._seen_version = None  # `data_version` shows only other connections' changes
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA secure_delete = ON")
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if not self._has_tables(connection):
                    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                    connection.execute(f"PRAGMA user_version = {VERSION}")
                    for statement in _TABLES:
                        connection.execute(statement)
                self._take_in_embedded(connection)
                yield connection

    def _take_in_embedded(self, connection: sqlite3.Connection) -> None:
        if not self._has_taken_in_embedded(connection):
            rows = self._embedded_to_add(connection)
            (lowest,) = connection.execute("SELECT coalesce(min(id), 0) FROM pairs").fetchone()
            numbered = enumerate(rows, min(lowest, 0) - len(rows))  # They precede all other rows.
            connection.executemany(_INSERT, ((number, *row) for number, row in numbered))
            connection.execute("INSERT INTO rewrites VALUES (NULL, ?)", [self._embedded_digest])

    def add(self, rows: Sequence[LearnedRow]) -> None:
        """Store all these rows, or none of them. Even with no rows, embedded pairs are taken in."""
        with self._changing() as connection:
            connection.executemany(_INSERT, ((None, *row) for row in rows))

    def remove(self, is_unwanted: Callable[[LearnedRow], bool]) -> list[LearnedRow]:
        """Delete the rows that are unwanted, and return them."""
        with self._changing() as connection:
            stored = connection.execute(f"SELECT id, {_COLUMNS} FROM pairs")
            rows = ((number, LearnedRow._make(fields)) for number, *fields in stored)
            unwanted = {number: row for number, row in rows if is_unwanted(row)}
            if unwanted:
                connection.executemany("DELETE FROM pairs WHERE id = ?", zip(unwanted))
                connection.execute("INSERT INTO rewrites DEFAULT VALUES")
        return list(unwanted.values())

    def renew_alignments(self, rows: Sequence[LearnedRow]) -> None:
        """Give the stored rows the tokens and links of those of `rows` that have the same text."""
        renewed = {(row.source, row.target): row[-4:] for row in rows}
        update = "UPDATE pairs SET stamp=?, source_tokens=?, target_tokens=?, links=? WHERE id=?"
        with self._changing() as connection:
            stored = connection.execute("SELECT id, source, target FROM pairs").fetchall()
            connection.executemany(
                update, ((*renewed[row[1:]], row[0]) for row in stored if row[1:] in renewed)
            )
