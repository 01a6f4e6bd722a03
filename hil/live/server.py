"""The server of the page."""

import contextlib
import functools
import io
import re
from typing import Any
from unittest.mock import patch

from ..support.errors import require

LOOPBACK = re.compile(r"https?://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
EYE = (0.0, 1.2, 5.2)  # where the camera starts, in the scene's units: in front, so that right is x
FIELD_OF_VIEW = 0.55  # [rad], from top to bottom


def open_server(port: int) -> Any:
    """A viser server on loopback that shares nothing, and that no page from elsewhere can talk to."""
    viser, sockets = require("viser", "live"), require("websockets.asyncio.server", "live")
    # Any site open in the same browser could otherwise press Start. viser has no setting for either of these.
    with patch.object(sockets, "serve", functools.partial(sockets.serve, origins=[LOOPBACK])):
        private = type("Private", (viser.ViserServer,), {"request_share_url": lambda *_, **__: None})
        with contextlib.redirect_stdout(io.StringIO()):
            server = private(host="127.0.0.1", port=port, label="swarm-hil", verbose=False)
    server.gui.configure_theme(show_share_button=False, show_logo=False, control_width="large")
    server.gui.main_panel.dock_right()
    server.scene.set_up_direction("+y")
    server.scene.configure_default_lights(cast_shadow=False)  # shadows are most of the work without a GPU
    server.initial_camera.position = EYE
    server.initial_camera.look_at = (0.0, 0.0, 0.0)
    server.initial_camera.fov = FIELD_OF_VIEW
    return server
