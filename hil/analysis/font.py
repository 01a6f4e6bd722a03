"""A slim copy of DejaVu Sans, which Matplotlib embeds in a PDF many times faster than the whole font.

For each PDF it parses all of a font's 6000 glyphs and their layout tables again, and that took longer than drawing.
"""

import functools
import zlib
from pathlib import Path

import matplotlib
from matplotlib.font_manager import FontEntry, fontManager

from ..support.errors import InputError
from ..support.output import replacing

WHOLE = "DejaVu Sans"
SLIM = "DejaVu Sans for swarm-hil"
KEPT = "".join(map(chr, range(32, 127))) + "°±²³µ·¹×–−‖⁰⁴⁵⁶⁷⁸⁹⁻₀₁₂₃₄₅₆₇₈₉αβγδεζηθκλμνξπρστφψω"


def _write(path: Path) -> None:
    from fontTools import subset

    options = subset.Options(glyph_names=True, legacy_kern=True, notdef_outline=True, hinting=False)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=KEPT)
    with subset.load_font(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), options) as font:
        subsetter.subset(font)
        with replacing(path) as partial:
            font.save(partial)


@functools.cache
def _cached() -> Path | None:
    digest = zlib.crc32(f"{matplotlib.__version__}{Path(__file__).read_text('utf-8')}".encode())
    path = Path(matplotlib.get_cachedir(), f"swarm-hil-{digest:08x}.ttf")
    try:
        if not path.exists():
            _write(path)
    except (OSError, InputError):  # a cache that cannot be written, or a Matplotlib that came without its fonts
        return None
    return path


def families() -> list[str]:
    """For `font.family`. A glyph that the slim font lacks comes from the whole one."""
    path = _cached()
    if path is None or not path.exists():
        return [WHOLE]
    if all(entry.name != SLIM for entry in fontManager.ttflist):
        fontManager.ttflist.append(FontEntry(fname=str(path), name=SLIM, size="scalable"))
    return [SLIM, WHOLE]
