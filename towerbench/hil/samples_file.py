"""A replay's samples.sqlite holds its samples, its results, and how far InfluxDB has been sent."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from towerbench.base.errors import BenchError, InputError
from towerbench.hil.samples import COLUMNS, Samples

SAMPLES_NAME = "samples.sqlite"
FORMAT_VERSION = 2  # Version 2 only added columns.
BYTES_PER_SAMPLE = 240

_NAMES = ", ".join(COLUMNS)
_TYPES = {"step": "INTEGER", "stage": "INTEGER"}
_DEFINITIONS = ", ".join(f"{name} {_TYPES.get(name, 'REAL')}" for name in COLUMNS)
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS samples (
    id INTEGER PRIMARY KEY AUTOINCREMENT, scenario INTEGER NOT NULL, {_DEFINITIONS});
CREATE INDEX IF NOT EXISTS samples_by_scenario ON samples (scenario);
CREATE TABLE IF NOT EXISTS results (scenario INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS forwarded (destination TEXT PRIMARY KEY, last_id INTEGER NOT NULL);
"""
_PLACEHOLDERS = ", ".join("?" for _ in COLUMNS)
# Step 0, the state before a scenario starts, is not sent.
_UNFORWARDED = f"""
SELECT id, scenario, {_NAMES} FROM samples WHERE step > 0
AND id > ifnull((SELECT last_id FROM forwarded WHERE destination = ?), 0) ORDER BY id LIMIT ?
"""


class SampleFile:
    """A connection to a replay's samples.sqlite, for one thread. Each change commits at once."""

    def __init__(self, folder: Path, *, write: bool = False) -> None:
        self.path = folder / SAMPLES_NAME
        self._write = write
        if not write and not self.path.is_file():
            raise InputError("no such file", file=self.path, remedy="Name the folder of a replay.")
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=60)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise InputError(
                    "written by a newer release", file=self.path, remedy="Upgrade Towerbench."
                )
            if write:
                self._db.executescript(_SCHEMA)
                self._migrate()

    def _migrate(self) -> None:
        """Add the columns that an older file lacks. Its rows have no value in them."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            stored = self._stored_columns()
            for name in COLUMNS:
                if name not in stored:
                    self._db.execute(f"ALTER TABLE samples ADD COLUMN {name} REAL")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _stored_columns(self) -> set[str]:
        return {name for _, name, *_ in self._db.execute("PRAGMA table_info(samples)")}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def seal(self) -> None:
        """Leave one plain file, which opens from read-only media too."""
        with suppress(sqlite3.Error):  # Someone is reading it, and it is whole as it stands.
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn an SQLite error into one that tells the user what to do."""
        try:
            yield
        except sqlite3.Error as error:
            if self._write:
                raise BenchError(
                    f"{self.path}: cannot store samples ({error}). Check the disk."
                ) from None
            raise InputError(
                f"cannot be read ({error})", file=self.path, remedy="Run the replay again."
            ) from None

    def add(self, scenario: int, samples: Samples) -> None:
        insert = f"INSERT INTO samples (scenario, {_NAMES}) VALUES ({scenario}, {_PLACEHOLDERS})"
        with self._explained(), self._db:
            self._db.executemany(insert, samples.rows.tolist())

    def add_result(self, scenario: int, json: str) -> None:
        """Store a scenario's result at once, so that it outlives a crash of the run."""
        with self._explained(), self._db:
            self._db.execute("REPLACE INTO results VALUES (?, ?)", (scenario, json))

    def forget(self, scenario: int) -> None:
        """Delete a scenario's samples and result, before it is run again."""
        with self._explained(), self._db:
            self._db.execute("DELETE FROM samples WHERE scenario = ?", (scenario,))
            self._db.execute("DELETE FROM results WHERE scenario = ?", (scenario,))

    def results(self) -> list[str]:
        with self._explained():
            return [json for (json,) in self._db.execute("SELECT json FROM results")]

    def samples(self, scenario: int) -> Samples:
        with self._explained():
            stored = self._stored_columns()  # Reading leaves an older file as it is.
            names = ", ".join(name if name in stored else "NULL" for name in COLUMNS)
            query = f"SELECT {names} FROM samples WHERE scenario = ? ORDER BY id"
            cursor = self._db.execute(query, (scenario,))
            # In parts, since a row of Python floats takes far more memory than one of an array.
            parts = iter(lambda: cursor.fetchmany(10_000), [])
            return Samples.joined([Samples(part) for part in parts])

    def unforwarded(self, destination: str, limit: int) -> tuple[int, dict[int, Samples]]:
        """Return the oldest rows not yet sent: the last one's id, and the samples by scenario."""
        with self._explained():
            rows = self._db.execute(_UNFORWARDED, (destination, limit)).fetchall()
        by_scenario = defaultdict(list)
        for _, scenario, *values in rows:
            by_scenario[scenario].append(values)
        last_id = rows[-1][0] if rows else 0
        return last_id, {number: Samples(by_scenario[number]) for number in sorted(by_scenario)}

    def mark_forwarded(self, destination: str, last_id: int) -> None:
        """Note that a server has every row up to `last_id`."""
        with self._explained(), self._db:
            self._db.execute("REPLACE INTO forwarded VALUES (?, ?)", (destination, last_id))


def load_samples(folder: Path, scenario: int) -> Samples:
    """Read one scenario's samples from the folder of a replay."""
    with SampleFile(folder) as file:
        return file.samples(scenario)
