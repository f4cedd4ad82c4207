"""Forwarding copies a replay's samples from samples.sqlite to InfluxDB, in the background.

The file is the outbox, so an outage or a crash loses nothing: what was not sent is sent later.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from towerbench.base.errors import TowerbenchError
from towerbench.hil.record import RunRecord
from towerbench.hil.samples import DEVICE_COLUMNS, Samples, Stage
from towerbench.hil.samples_file import SampleFile
from towerbench.sim.system import System
from towerbench.storage.influx import Influx
from towerbench.storage.line_protocol import LineFormat
from towerbench.storage.outbox import Backoff, MessageBatch, Rejected, Sender, flush

log = logging.getLogger(__name__)

_SITE_COLUMNS = ("true_soc_pct", "predicted_soc_pct", "pv_kw", "wind_kw", "load_kw", "shed_kwh")
FIELDS = (*DEVICE_COLUMNS, *_SITE_COLUMNS, "downtime_h")
# When the run has ended, sending stops once the server has been failing for this long.
GIVE_UP_AFTER_S = 20.0
ABORT_TIMEOUT_S = 3.0
BATCH_LINES = 5000
# Someone is waiting for the run to end, so the delay does not grow.
_BACKOFF = Backoff(first_s=1, longest_s=1, longest_retry_after_s=GIVE_UP_AFTER_S)


def _fields(system: System) -> tuple[str, ...]:
    """The columns to send: those of every site, and those of what this one has."""
    backup = ("backup_kwh", "backup_h", "backup_starts") if system.backup_kw else ()
    grid = ("grid_on", "grid_kwh") if system.grid_kw else ()
    return (*FIELDS, *backup, *grid)


def _lines(record: RunRecord, origin_s: int, scenario: int, samples: Samples) -> Iterator[str]:
    """The protection test has a measurement of its own, so that it is never taken for weather."""
    series_tags = {"site": record.name, "run": record.run, "scenario": str(scenario)}
    fields = _fields(record.system)
    template = ",".join(f"{name}=%.7g" for name in fields)
    in_test = samples["stage"] != Stage.SCENARIO
    for measurement, rows in (("battery", ~in_test), ("protection_test", in_test)):
        series, chosen = LineFormat(measurement, series_tags), samples.where(rows)
        table = np.column_stack([chosen[name] for name in fields])
        times_ms = np.rint(chosen["time_s"] * 1000).astype(np.int64) + 1000 * origin_s
        for row, time_ns in zip(table.tolist(), (times_ms * 1_000_000).tolist(), strict=True):
            if math.isfinite(sum(row)):  # With no value to leave out, a template is far faster.
                yield f"{series.prefix} {template % tuple(row)} {time_ns}"
            elif line := series.line(dict(zip(fields, row, strict=True))):
                yield f"{line} {time_ns}"


class Forwarder:
    """Sends a replay's samples to InfluxDB from a thread of its own, until `finish` or `abort`.

    It is also its sender's `Outbox`: the rows of samples.sqlite that the server has not been sent.
    `origin_s` is when the scenarios' first day begins, in seconds since 1970.
    """

    def __init__(self, influx: Influx, folder: Path, record: RunRecord, origin_s: int) -> None:
        self._record, self._origin_s = record, origin_s
        self._destination = f"{influx.settings.url} {influx.settings.bucket}"
        self._sender = Sender(self, influx.write, _BACKOFF, time.monotonic)
        self._wake = threading.Event()
        # None while the run goes on, since until then the thread never gives up.
        self._give_up_after_s: float | None = None
        # Why the last batch failed, if it did, and when the failures began.
        self._fault: str | None = None
        self._failing_since_s = 0.0
        self._rejected_count, self._rejected_reason = 0, ""
        self._unsent_because: str | None = "the run ended first"
        self._thread = threading.Thread(target=self._run, args=(folder,), daemon=True)
        self._thread.start()

    def notify(self) -> None:
        """Tell the thread that there are new samples in the file."""
        self._wake.set()

    def finish(self) -> str | None:
        """Send the rest, and say what went wrong if InfluxDB does not now hold everything."""
        return self._stop(GIVE_UP_AFTER_S, timeout_s=None)

    def abort(self) -> str | None:
        """Like `finish`, but give up at the first failure, and after a few seconds at most."""
        return self._stop(0, timeout_s=ABORT_TIMEOUT_S)

    def _stop(self, give_up_after_s: float, timeout_s: float | None) -> str | None:
        self._give_up_after_s = give_up_after_s
        self._wake.set()
        self._thread.join(timeout_s)
        if cause := self._unsent_because:
            return (
                f"Not every sample reached InfluxDB: {cause.rstrip('.')}. All are in "
                "samples.sqlite; repeat the command with --resume to send the rest."
            )
        if self._rejected_count:
            return (
                f"InfluxDB refused {self._rejected_count:,} samples ({self._rejected_reason}). Use "
                "a bucket that keeps two years or more, and repeat the command with --resume."
            )
        return None

    # The methods from here on run on the thread.

    def _run(self, folder: Path) -> None:
        try:
            with SampleFile(folder, write=True) as self._file:
                self._send_until_stopped()
                if self._rejected_count and self._fault is None:
                    self._file.mark_forwarded(self._destination, 0)  # --resume sends all again.
            self._unsent_because = self._fault
        except TowerbenchError as error:
            self._unsent_because = str(error)

    def _send_until_stopped(self) -> None:
        while True:
            self._wake.clear()
            # Read before the flush, so that the last flush sees the run's last samples.
            give_up_after_s = self._give_up_after_s
            flush([self._sender])
            now_s = time.monotonic()
            if self._fault is None:
                if give_up_after_s is not None:
                    return
                self._wake.wait()
            elif give_up_after_s is not None and now_s - self._failing_since_s >= give_up_after_s:
                return
            else:
                time.sleep(max(0.0, self._sender.retry_at_s - now_s))

    def next_batch(self) -> MessageBatch | None:
        last_id, by_scenario = self._file.unforwarded(self._destination, BATCH_LINES)
        if not by_scenario:
            self._fault = None
            return None
        lines: list[str] = []
        for scenario, samples in by_scenario.items():
            lines += _lines(self._record, self._origin_s, scenario, samples)
        return MessageBatch(lines, last_id)

    def mark_sent(self, batch: MessageBatch, rejected: list[Rejected]) -> None:
        self._fault = None
        if rejected:
            self._rejected_count += len(rejected)
            self._rejected_reason = rejected[0].reason
        self._file.mark_forwarded(self._destination, batch.last_id)

    def mark_failed(self, error: BaseException) -> None:
        if self._fault is None:
            log.warning("%s Samples are kept, and will be sent again.", error)
            self._failing_since_s = time.monotonic()
        self._fault = str(error)
