"""The coordinator's hold on one node: its orders, its clock and its state."""

import collections
import contextlib
import json
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..address import Endpoint
from ..errors import DeviceError
from ..experiment.trial import slot_name
from ..output import writing
from .orders import KEY
from .transport import Security, open_session

POLL_PERIOD = 0.04  # [s]


class Offset:
    """How far a node's clock is ahead of this one, from the quickest of the recent round trips.

    Attributes:
        value: [s].
        uncertainty: Half of that round trip, which bounds the error however unequal its two ways were, [s].
    """

    def __init__(self) -> None:
        self.recent: collections.deque[tuple[float, float]] = collections.deque(maxlen=50)  # short, as clocks drift
        self.uncertainty, self.value = float("inf"), 0.0

    def add(self, sent: float, theirs: float, received: float) -> None:
        """A round trip: when it left and came back by this clock, and when it was answered by the node's."""
        self.recent.append(((received - sent) / 2, theirs - (sent + received) / 2))
        self.uncertainty, self.value = min(self.recent)


class RemoteNode:
    """Polls a node on a thread of its own, so that a node that has gone silent delays no other.

    Attributes:
        wishes: What each poll carries. `start` is by this computer's clock.
        state: The node's last answer.
        lost: Why it no longer answers, or "".
    """

    def __init__(self, slot: int, address: Endpoint, security: Security, alive: Callable[[], bool] | None) -> None:
        self.slot, self.address, self.offset = slot, address, Offset()
        self.name = f"The node of {slot_name(slot)} at {address}"
        self.wishes: dict[str, Any] = {"index": 0}
        self.state: dict[str, Any] = {"ready": -1, "row": {}, "ended": [], "error": "", "done": False}
        self.lost, self.worst, self.closing, self.wake = "", 0.0, False, threading.Event()
        while True:
            try:
                self.session = open_session(security, connect=[address])
                break
            except DeviceError:
                if not (alive and alive()):  # one that was started here needs a moment
                    raise
                time.sleep(0.1)

    def ask(self, order: dict[str, Any], timeout: float = 10.0) -> bytes:
        """The node's answer. Raises DeviceError if it refuses or stays silent."""
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            for reply in self.session.get(KEY, payload=json.dumps(order), timeout=left, express=True):
                if reply.ok:
                    return bytes(reply.ok.payload.to_bytes())
                if (said := reply.err.payload.to_string()) != "Timeout":
                    raise DeviceError(f"{self.name}: {said}")
            time.sleep(0.02)  # no route to it, yet or any more
        raise DeviceError(f"{self.name} does not answer. Check that it runs, and the network.")

    def exchange(self, order: dict[str, Any], timeout: float = 10.0) -> dict[str, Any]:
        """An answer in JSON. Each one also measures the clock."""
        sent, answer = time.monotonic(), self.ask(order, timeout)
        received, state = time.monotonic(), json.loads(answer)
        self.offset.add(sent, state["now"], received)
        return dict(state)

    def follow(self, run: str, timeout: float) -> None:
        """Start to poll."""

        def poll() -> None:
            number = 0
            while not self.closing:
                wishes, number = dict(self.wishes), number + 1
                if "start" in wishes:
                    wishes["start"] += self.offset.value
                    self.worst = max(self.worst, self.offset.uncertainty)
                try:
                    self.state = self.exchange({"kind": "poll", "run": run, "number": number, **wishes}, timeout)
                except Exception as error:
                    self.lost = str(error)
                    return
                for note in self.state["notes"]:
                    logging.getLogger("hil").info(f"{slot_name(self.slot)}: {note}")
                self.wake.wait(POLL_PERIOD)
                self.wake.clear()

        self.thread = threading.Thread(target=poll, daemon=True)
        self.thread.start()

    def wish(self, **wishes: Any) -> None:
        """Add to what the polls carry, and send one now."""
        self.wishes = self.wishes | wishes
        self.wake.set()

    def download(self, run: str, index: int, path: Path) -> None:
        """Copy the node's log of a trial."""
        with writing(path), path.open("wb") as file:
            while piece := self.ask({"kind": "fetch", "run": run, "index": index, "offset": file.tell()}):
                file.write(piece)

    def close(self) -> None:
        self.closing = True
        self.wake.set()
        with contextlib.suppress(Exception):
            self.thread.join(2)
        with contextlib.suppress(Exception):
            self.session.close()
