"""Reports true counts in the background."""

import threading
import uuid
from collections import deque
from collections.abc import Callable
from datetime import datetime

from histune._errors import HistuneError, from_failure
from histune._query import query
from histune.v1 import histune_pb2

BATCH_REPORTS = 256
BATCH_BYTES = 1 << 20
# The pause before a batch is sent again, in seconds. It doubles from the first to the second.
RETRY = (0.05, 2.0)
PASSING = ("UNAVAILABLE", "DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "CANCELLED")

Send = Callable[[histune_pb2.FeedbackRequest], histune_pb2.FeedbackResponse]


class FeedbackStream:
    """Sends reports in batches on a thread of its own, and never makes its caller wait.

    A batch is sent until it is acknowledged, under one id, so it counts once. Get one from
    `Client.feedback`, and close it, or use it in a `with`.
    """

    def __init__(self, send: Send, capacity: int) -> None:
        self.accepted = 0
        """The reports that are on the daemon's disk."""
        self.rejected = 0
        """Those that it refused."""
        self.dropped = 0
        """Those that found the queue full, or were still in it when the stream was closed."""
        self.last_error: HistuneError | None = None
        """The cause of the latest refusal or retry."""
        self._send, self._capacity = send, capacity
        # A report stays here until it has been answered.
        self._queue: deque[histune_pb2.Report] = deque()
        self._changed = threading.Condition()
        self._closed = False
        threading.Thread(target=self._run, name="histune-feedback", daemon=True).start()

    def report(
        self,
        sql: str,
        rows: float,
        *,
        stopped_early: bool = False,
        now: datetime | None = None,
        time_zone: str = "",
    ) -> bool:
        """Queues a query's count, or a lower bound on it. Returns False if it was dropped.

        `now` is what the query's now() gave. It is the present, unless it is given.
        """
        stamped = query(sql, now or datetime.now().astimezone(), time_zone)
        report = histune_pb2.Report(query=stamped, rows=rows, stopped_early=stopped_early)
        with self._changed:
            if self._closed or len(self._queue) >= self._capacity:
                self.dropped += 1
                return False
            self._queue.append(report)
            self._changed.notify_all()
            return True

    def flush(self, timeout: float | None = 10) -> bool:
        """Waits until every report has been answered, and returns whether they were in time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._queue, timeout)

    def close(self, timeout: float | None = 10) -> None:
        """Flushes, and then gives up on whatever is left."""
        self.flush(timeout)
        with self._changed:
            self._closed = True
            self.dropped += len(self._queue)
            self._queue.clear()
            self._changed.notify_all()

    def __enter__(self) -> "FeedbackStream":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        batch_id = histune_pb2.BatchId(client=uuid.uuid4().hex, in_order=True)
        while reports := self._next_batch():
            batch_id.sequence += 1
            taken = self._deliver(histune_pb2.FeedbackRequest(reports=reports, id=batch_id))
            with self._changed:
                if self._closed:
                    return
                self.accepted += taken
                self.rejected += len(reports) - taken
                for _ in reports:
                    self._queue.popleft()
                self._changed.notify_all()

    def _next_batch(self) -> list[histune_pb2.Report]:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            reports, size = list[histune_pb2.Report](), 0
            for report in self._queue:
                size += report.ByteSize()
                if reports and (len(reports) == BATCH_REPORTS or size > BATCH_BYTES):
                    break
                reports.append(report)
            return reports

    def _deliver(self, request: histune_pb2.FeedbackRequest) -> int:
        """Returns how many of its reports the daemon has."""
        pause = RETRY[0]
        while True:
            try:
                response = self._send(request)
            except HistuneError as error:
                self.last_error = error
                with self._changed:
                    if error.code not in PASSING or self._changed.wait_for(
                        lambda: self._closed, pause
                    ):
                        return 0
                pause = min(2 * pause, RETRY[1])
            else:
                for rejection in response.rejections:
                    self.last_error = from_failure(rejection.failure)
                return response.accepted + response.duplicates
