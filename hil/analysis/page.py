"""Save figures, and put them into a page that needs no other file."""

import base64
import io
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from ..support.output import write_text
from . import font
from .figures import STYLE

DPI = 200
# What no style may change.
FIXED = {
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "pdf.use14corefonts": False,
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


@contextmanager
def house_style(style: Mapping[str, Any] = {}, width: float | None = None) -> Iterator[None]:
    """Draw the same figure whatever the user's matplotlibrc says.

    Args:
        style: Matplotlib settings to lay over ours.
        width: Of figures that `layout.arrange` lays out, [in].
    """
    size = style.get("font.size", STYLE["font.size"])
    settings = STYLE | {"axes.titlesize": size * 10 / 9, "legend.fontsize": size * 8 / 9} | dict(style) | FIXED
    if style.keys() & {"font.family", "font.sans-serif"}:
        settings["font.family"] = [*style.get("font.family", ["sans-serif"]), font.WHOLE]  # for the symbols
    elif not style.keys() & {"font.weight", "font.style", "axes.labelweight", "axes.titleweight"}:
        settings["font.family"] = font.families()
    if width:
        # With a title's height given, Matplotlib does not measure all else to place it.
        settings |= {"figure.figsize": (width, 1), "axes.titley": 1.0, "axes.titlepad": 4, "axes.xmargin": 0}
        settings |= {"axes.autolimit_mode": "data", "axes.formatter.use_mathtext": False}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield


def encode(figure: Figure) -> tuple[bytes, bytes]:
    """As PNG and PDF."""
    figure.savefig(png := io.BytesIO(), format="png", dpi=DPI, pil_kwargs={"compress_type": zlib.Z_RLE})
    figure.set_layout_engine(None)  # it is laid out now, and with any engine it would be drawn twice
    figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=DPI, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def store(encoded: tuple[bytes, bytes], folder: Path, name: str) -> str:
    """Write figures/<name>.png and .pdf, and return the picture as a data URL."""
    png, pdf = encoded
    (folder := folder / "figures").mkdir(exist_ok=True)
    (folder / f"{name}.pdf").write_bytes(pdf)
    (folder / f"{name}.png").write_bytes(png)
    return "data:image/png;base64," + base64.b64encode(png).decode()


def save(figure: Figure, folder: Path, name: str) -> str:
    """`store` a figure."""
    return store(encode(figure), folder, name)


def render(template: str, **content: Any) -> str:
    """HTML from one of the templates. All text is escaped."""
    loader = jinja2.PackageLoader("hil.analysis", "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.get_template(template).render(content)


def write_page(folder: Path, template: str, **content: Any) -> None:
    """Write report.html."""
    write_text(folder / "report.html", render(template, **content))
