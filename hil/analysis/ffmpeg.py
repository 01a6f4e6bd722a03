"""Turn frames into an MP4 through the system's ffmpeg, and refuse beforehand a video that cannot be made."""

import contextlib
import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..support.errors import InputError
from ..support.output import replacing
from .log import Log
from .look import Look

FRAME_RATE = 30  # [Hz]
MOST_TRIALS = 16  # side by side
LONGEST = 3600.0  # [s] of video
INSTALL = "Install it, as with `apt install ffmpeg` or `brew install ffmpeg`."


def check_video(trials: int) -> None:
    """Raise InputError unless there is an ffmpeg that writes H.264, and room for this many trials."""
    if trials > MOST_TRIALS:
        raise InputError(f"--video has room for {MOST_TRIALS} trials, not {trials}. Choose some of them.")
    if not (program := shutil.which("ffmpeg")):
        raise InputError(f"--video needs the program ffmpeg, which is not on the PATH. {INSTALL}")
    try:
        encoders = subprocess.run([program, "-encoders"], stdin=subprocess.DEVNULL, capture_output=True).stdout
    except OSError as error:
        raise InputError(f"--video needs ffmpeg, but {program} does not run: {error.strerror}. {INSTALL}") from None
    if b"libx264" not in encoders:
        raise InputError(f"--video needs an ffmpeg with the H.264 encoder libx264, which {program} lacks. {INSTALL}")


def shown_time(logs: Mapping[str, Log], look: Look) -> tuple[float, float]:
    """The times of the first and the last row that any trial shows, [s]."""
    spans = [(rows[0] / log.rate, rows[-1] / log.rate) for log in logs.values() if (rows := look.rows(log))]
    if not spans:
        raise InputError("--video has nothing to show, since the logs have no rows.")
    return min(first for first, _ in spans), max(last for _, last in spans)


def check_length(logs: Mapping[str, Log], look: Look, speed: float | None) -> None:
    """Raise InputError if the video would be empty or endless."""
    first, last = shown_time(logs, look)
    if speed is None:
        return
    if not 0 < speed < math.inf:
        raise InputError(f"--speed {speed:g}: must be above 0. At 1 the video takes as long as the run.")
    if (length := (last - first) / speed) > LONGEST:
        raise InputError(
            f"--speed {speed:g}: makes {length:.3g} s of video, and the limit is {LONGEST:g} s. "
            "Raise it, or show less with --from and --to."
        )


def write_mp4(frames: Iterable[memoryview], size: tuple[int, int], path: Path) -> None:
    """Write RGBA frames of this even width and height [px], whole or not at all."""
    source = f"-f rawvideo -pix_fmt rgba -s {size[0]}x{size[1]} -r {FRAME_RATE} -i pipe:0"
    colours = "-vf scale=out_color_matrix=bt709 -colorspace bt709 -color_primaries bt709 -color_trc bt709"
    target = "-c:v libx264 -preset veryfast -crf 18 -pix_fmt yuv420p -movflags +faststart -f mp4"
    with replacing(path) as partial, tempfile.TemporaryFile() as said:
        command = ["ffmpeg", *f"-y -v error {source} {colours} {target}".split(), f"file:{partial}"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=said, stderr=said)
        assert process.stdin
        try:
            with contextlib.suppress(BrokenPipeError), process.stdin:  # its own words say why it left
                process.stdin.writelines(frames)
            process.wait()
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            said.seek(0)
            cause = said.read().decode(errors="replace").strip().partition("\n")[0] or f"code {process.returncode}"
            raise InputError(f"{path}: ffmpeg could not write it: {cause:.200}. Check the disk, and ffmpeg.")
