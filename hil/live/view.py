"""`hil run --live`. The page has a process of its own, and nothing waits for it."""

import collections
import contextlib
import logging
import os
import signal
import subprocess
import threading
import time
from multiprocessing.connection import Connection
from typing import Any, Self

import numpy as np

from ..analysis.result import STOP_PRESSED
from ..experiment.trial import Trial
from ..logs.rows import Block
from ..loop.ending import Ending
from ..paced.session import Observer
from ..support.child import Child, Reports
from ..support.errors import HilError
from .frames import FRAME_RATE, REDRAW, Camera, history, joined

CATCH_UP = 0.5  # [s] between redraws while frames are waiting


def page(orders: Connection, reports: Reports, port: int) -> None:
    """The page's main. It reports its port, and then what is pressed and dragged."""
    from .hand import Hand
    from .panel import DRIVING, WATCHING, Panel
    from .scene import Scene
    from .server import open_server

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when the run does
    os.nice(3)  # behind the run; any further, and on a busy machine it would not hear Stop
    server, lock = open_server(port), threading.Lock()

    def tell(*report: Any) -> None:
        with lock:
            reports.send(*report)

    def show(status: str) -> None:
        if scene and panel:
            with server.atomic():
                scene.show(past, follow.value and not dragged)  # the view would run away with a dragged ball
                panel.show(past, status, missed)

    start, stop = server.gui.add_button("Start", disabled=True), server.gui.add_button("Stop", color="red")
    start.on_click(lambda _: tell("start"))
    stop.on_click(lambda _: tell("stop"))
    follow = server.gui.add_checkbox("Follow swarm", False, visible=False)
    tell("port", server.get_port())
    scene: Scene | None = None
    panel: Panel | None = None
    hand: Hand | None = None
    drawn = missed = 0.0
    while True:
        kind, *content = orders.recv()
        if kind == "begin":
            label, settings, dragged = content
            for old in (hand, scene, panel):
                if old is not None:
                    old.remove()
            scene = Scene(server, settings)
            panel = Panel(server, label, settings, DRIVING if dragged else WATCHING)
            past = panel.start
            hand = None
            missed = 0.0
            follow.visible = not dragged
        elif kind == "ready":
            start.disabled = False
            show("Ready. Press Start")
        elif kind == "frames" and scene:
            start.disabled = True
            if dragged and not hand:
                hand = Hand(scene, lambda position: tell("drag", position))
            past = joined([past, content[0]])
            past = history(past, len(past.time) - 1)
            missed += content[0].timing[:, 2].sum()
            if time.monotonic() > drawn + (CATCH_UP if orders.poll() else REDRAW):
                drawn = time.monotonic()
                show("Running")
        elif kind == "end":
            start.disabled = stop.disabled = True
            show("Ended. The results are in the terminal")
            server.flush()
            time.sleep(0.3)
            os._exit(0)  # viser's threads may wait on a browser for ever


class View(Observer):
    """The run's end of the page. Two threads carry messages, so that a stuck page holds up only them."""

    def __init__(self, port: int) -> None:
        self.child = Child(page, port)
        self.waiting = self.stopped = self.dragged = False
        self.run: Any = None
        if (report := self.child.receive(120))[:1] != ("port",):
            self.child.close(0)
            raise HilError("The live view did not start. Try another --port.")
        logging.getLogger("hil").warning(f"The live view is at http://127.0.0.1:{report[1]} and waits for Start.")
        self.outbox: collections.deque[tuple[Any, ...]] = collections.deque()
        self.more = threading.Semaphore(0)
        for work in (self._send, self._listen):
            threading.Thread(target=work, daemon=True).start()

    def _post(self, *message: Any) -> None:
        if message[0] != "frames" or len(self.outbox) < 50:
            self.outbox.append(message)
            self.more.release()

    def _send(self) -> None:
        while self.more.acquire() and (message := self.outbox.popleft()):
            self.child.send(message)

    def _listen(self) -> None:
        while (report := self.child.receive())[0] != "gone":
            if report[0] == "start" and self.waiting:
                self.waiting = False
                self.run.start()
            elif report[0] == "stop":
                self.stopped = True
                self.attach(self.run)
            elif report[0] == "drag" and self.run and self.dragged and np.all(np.abs(report[1]) < 1e5):
                self.run.drag(report[1])
        if self.run and (self.waiting or self.dragged):  # nobody could start or steer it any more
            self.run.halt(Ending("fault", "The live view has died."))

    def attach(self, run: Any) -> None:
        self.run = run
        if run and self.stopped:  # a Stop holds, whenever it was pressed
            run.halt(Ending("interrupted", STOP_PRESSED))

    def begin(self, trial: Trial) -> None:
        self.settings, self.dragged = trial.settings, trial.devices()[0].dragged
        shown = trial.settings.model_dump(include={"swarm", "scene", "master", "rate"})
        self._post("begin", trial.settings.label or trial.name, shown, self.dragged)
        self.camera = Camera(shown)

    def ready(self, run: Any) -> None:
        self.waiting = True
        self._post("ready")
        if self.child.process.poll() is not None:
            run.halt(Ending("fault", "The live view has died."))

    def rows(self, block: Block) -> None:
        self._post("frames", self.camera.take(block, max(1, round(self.settings.rate / FRAME_RATE))))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.run = None
        self._post("end")
        self.outbox.append(())
        self.more.release()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.child.process.wait(2)
        self.child.process.kill()
        self.child.close()
