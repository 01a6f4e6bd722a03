"""What a user may choose about the figures, checked before anything is written."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..support.errors import InputError, choices
from ..support.text import check_file
from .log import Log

INCHES = {"in": 1.0, "mm": 1 / 25.4, "cm": 1 / 2.54, "pt": 1 / 72.27}  # TeX's point, as \the\columnwidth prints it
WIDTH = 7.0  # [in]: both columns of an IEEE page
NARROWEST, WIDEST = 2.5, 20.0  # [in]
MAX_STYLE_BYTES = 1_000_000


@dataclass(frozen=True)
class Look:
    """From `start` to `end` [s], `width` [in] wide, with the Matplotlib settings of `style`."""

    start: float = 0.0
    end: float = math.inf
    width: float = WIDTH
    style: Mapping[str, Any] = field(default_factory=dict)

    def rows(self, log: Log) -> range:
        """Those of the log that are shown."""
        return log_rows(log, self.start, self.end)


def log_rows(log: Log, start: float, end: float) -> range:
    """The rows from `start` to `end` [s], both included."""
    first = math.ceil(min(max(start, 0) * log.rate - 1e-6, log.ticks))
    last = math.floor(min(end * log.rate + 1e-6, log.ticks - 1))
    return range(first, max(first, last + 1))


def _inches(width: float | str) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(in|mm|cm|pt)\s*", width) if isinstance(width, str) else None
    if isinstance(width, str) and not found:
        raise InputError(f"--width {width}: must be a length in in, mm, cm or pt, such as 3.5in or 88mm.")
    inches = float(found[1]) * INCHES[found[2]] if found else float(width)
    if not NARROWEST <= inches <= WIDEST:
        raise InputError(f"--width {width}: is {inches:.3g} in. Keep it from {NARROWEST:g} to {WIDEST:g} in.")
    return inches


def _style_file(path: Path) -> dict[Any, Any]:
    import matplotlib

    def refuse(record: logging.LogRecord) -> bool:  # Matplotlib would only warn, and go on without that line
        if record.levelno >= logging.WARNING:
            cause = record.getMessage().strip().splitlines()[0]
            raise InputError(f"--style {path}: {cause:.300}. Write lines such as `font.size: 8`.")
        return True

    check_file(path, MAX_STYLE_BYTES)
    logger = logging.getLogger("matplotlib")
    logger.addFilter(refuse)
    try:
        return dict(matplotlib.rc_params_from_file(path.resolve(), use_default_template=False))
    except OSError as error:
        raise InputError(f"--style {path}: {error.strerror}. Check its permissions.") from None
    finally:
        logger.removeFilter(refuse)


def _style(style: str | Path) -> dict[Any, Any]:
    import matplotlib.style
    from matplotlib.font_manager import FontProperties, findfont

    from .page import house_style

    if style in matplotlib.style.library:
        settings: dict[Any, Any] = dict(matplotlib.style.library[str(style)])
    elif isinstance(style, Path) or "/" in style or style.endswith(".mplstyle") or Path(style).is_file():
        settings = _style_file(Path(style))
    else:
        known = [name for name in matplotlib.style.library if not name.startswith("_")]
        raise InputError(f"--style {style}: is neither a file nor a style of Matplotlib's. {choices(style, known)}")
    with house_style(settings):
        for family in matplotlib.rcParams["font.family"]:
            try:
                findfont(FontProperties(family=[family]), fallback_to_default=False)
            except ValueError:
                names = ", ".join(settings.get(f"font.{family}", [family]))
                raise InputError(f"--style {style}: no font {names} is installed. Name one that is.") from None
    if settings.get("text.usetex"):
        logging.getLogger("hil").warning(f"--style {style}: text.usetex is left off, so that labels stay plain text.")
    return settings


def checked(
    logs: Mapping[str, Log], start: float | None, end: float | None, width: float | str | None, style: str | Path | None
) -> Look:
    """From the arguments of `hil.plot`."""
    for flag, time in (("--from", start), ("--to", end)):
        if time is not None and not 0 <= time < math.inf:
            raise InputError(f"{flag} {time:g}: must be a time of 0 s or more.")
    look = Look(
        start=start or 0.0,
        end=math.inf if end is None else end,
        width=WIDTH if width is None else _inches(width),
        style={} if style is None else _style(style),
    )
    if not look.start < look.end:
        raise InputError(f"--to {look.end:g}: must be later than --from, which is {look.start:g} s.")
    if (start or end) and all(len(look.rows(log)) < 2 for log in logs.values()):
        longest = max(logs.values(), key=lambda log: log.ticks / log.rate)
        raise InputError(
            f"--from and --to leave under two rows to draw. The logs run to {longest.ticks / longest.rate:g} s, "
            f"with a row every {1 / longest.rate:g} s."
        )
    return look


def relabel(logs: Mapping[str, Log], labels: Mapping[str, str]) -> None:
    """Give trials new labels, by their names. The files stay as they are."""
    for name, text in labels.items():
        if name not in logs:
            raise InputError(f"--label {name}: is not a trial of these logs. {choices(name, logs)}")
        if not str(text).strip():
            raise InputError(f"--label {name}: has no text. Write it as in --label '{name}=My law'.")
        logs[name].label = str(text)
