"""Start a function in a fresh interpreter, and talk to it without ever making it wait."""

import contextlib
import logging
import os
import pickle
import select
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

# Unlike multiprocessing's spawn, this never runs the caller's script a second time.
_BOOT = """\
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)
from multiprocessing.connection import Connection
orders = Connection(int(sys.argv[1]), writable=False)
sys.path[:] = orders.recv()
from hil.support.child import serve
serve(orders, int(sys.argv[2]))
"""

serving = threading.Event()  # set in a Child


class Child:
    """`work(orders, reports, *arguments)` in a process of its own.

    Args:
        fds: Descriptors that it inherits.
        detached: Keep it out of this process group, so that what kills the group spares it.
    """

    def __init__(self, work: Callable[..., None], *arguments: Any, fds: Sequence[int] = (), detached: bool = False):
        (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, str(theirs_in), str(theirs_out), work.__name__],
            stdin=subprocess.DEVNULL,
            pass_fds=(theirs_in, theirs_out, *fds),
            start_new_session=detached,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        os.close(theirs_in)
        os.close(theirs_out)
        self.orders, self.reports = Connection(ours_out, readable=False), Connection(ours_in, writable=False)
        self._sending = threading.Lock()
        self.send(sys.path)
        self.send((work, arguments))

    def send(self, order: Any) -> None:
        """Send an order. If the child is gone, `receive` will say so."""
        with self._sending, contextlib.suppress(OSError):
            self.orders.send(order)

    def receive(self, timeout: float | None = None) -> tuple[Any, ...]:
        """The next report; () if none came in time, and ("gone",) once the child has ended."""
        try:
            return tuple(self.reports.recv()) if self.reports.poll(timeout) else ()
        except (EOFError, OSError):
            return ("gone",)

    def close(self, patience: float = 5.0) -> None:
        """Wait for the end, which closed pipes ask for, and kill it after `patience` seconds."""
        self.orders.close()
        self.reports.close()
        try:
            self.process.wait(patience)
        except subprocess.TimeoutExpired:
            self.process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):  # stuck in the kernel, in a device's driver say
                self.process.wait(5)


class Reports(logging.Handler):
    """The child's end. What the pipe cannot take now waits in `backlog`. It forwards the "hil" logger too."""

    def __init__(self, fd: int) -> None:
        super().__init__()
        self.fd, self.backlog, self.broken = fd, bytearray(), False
        os.set_blocking(fd, False)

    def send(self, *report: Any) -> None:
        data = pickle.dumps(report)
        self.backlog += struct.pack("!i", len(data)) + data  # as Connection.recv expects it
        self.flush()

    def flush(self) -> None:
        try:
            if self.backlog:
                del self.backlog[: os.write(self.fd, self.backlog)]
        except BlockingIOError:
            pass
        except OSError:
            self.broken = True
            self.backlog.clear()

    def drain(self) -> None:
        """Wait until all is sent."""
        while self.backlog:
            select.select([], [self.fd], [])
            self.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send("note", record.levelno, record.getMessage())


def serve(orders: Connection, fd: int) -> None:
    """The child's main."""
    serving.set()
    reports, logger = Reports(fd), logging.getLogger("hil")
    logger.setLevel(logging.INFO)
    logger.addHandler(reports)
    try:
        work, arguments = orders.recv()
        work(orders, reports, *arguments)
    except EOFError:
        pass  # the parent has gone
    finally:
        reports.drain()
