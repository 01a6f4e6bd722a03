"""Tables for LaTeX. They need only the package booktabs, and compile under pdflatex whatever their text."""

import re
import unicodedata
from collections.abc import Sequence

_TEXT = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "–": "--{}",
    "—": "---{}",
    "‘": "`{}",
    "’": "'{}",
    "“": "``{}",
    "”": "''{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "…": r"\dots{}",
    "°": r"\textdegree{}",
    "µ": r"\textmu{}",
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "ı": "i"}
_SYMBOLS = {
    "−": "-",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "≠": r"\neq",
    "∞": r"\infty",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "↑": r"\uparrow",
    "↓": r"\downarrow",
    "‖": r"\|",
    "∫": r"\int",
    "√": r"\surd",
    "λ": r"\lambda",  # which Unicode spells without its b
    "Λ": r"\Lambda",
    "ς": r"\varsigma",
    "ο": "o",
}
_SYMBOLS |= {char: "\\" + unicodedata.name(char).split()[-1].lower() for char in "αβγδεζηθικμνξπρστυφχψω"}
_SYMBOLS |= {char: "\\" + unicodedata.name(char).split()[-1].title() for char in "ΓΔΘΞΠΣΥΦΨΩ"}
_TEXT |= {char: f"\\{name}{{}}" for char, name in _LETTERS.items()}
_TEXT |= {char: f"${symbol}$" for char, symbol in _SYMBOLS.items()}
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))  # TeX has these only as their Latin twins
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_NUMBER = re.compile(r"(?<![\w.-])(-?)(\d+(?:\.\d+)?)(?:e([-+]\d+))?(?![\w.])", re.ASCII)


def _character(char: str) -> str:
    if char in _TEXT:
        return _TEXT[char]
    if char.isspace() or not char.isprintable():
        return " "
    if char.isascii():
        return char
    if script := _SCRIPTS.get(unicodedata.decomposition(char).partition(" ")[0]):
        return f"{script}{{{escape(unicodedata.normalize('NFKC', char))}}}"
    return f"[U+{ord(char):04X}]"  # pdflatex has no glyph for it, and would stop


def escape(text: str) -> str:
    """Any text as LaTeX that prints it."""
    pieces: list[str] = []
    for char in text:
        parts = unicodedata.normalize("NFD", char)
        for part in parts if all(mark in _ACCENTS for mark in parts[1:]) else char:
            if part in _ACCENTS and pieces:
                base = r"\i" if pieces[-1] == "i" else pieces[-1]
                pieces[-1] = f"\\{_ACCENTS[part]}{{{base}}}"
            elif pieces and pieces[-1] == part and part in "-',":  # TeX would join the two into one sign
                pieces += ["{}", part]
            else:
                pieces.append(_character(part))
    return "".join(pieces)


def _value(cell: str) -> str:
    """With true minus signs and powers of ten."""

    def typeset(number: re.Match[str]) -> str:
        sign, digits, power = number.groups()
        return f"${sign}{digits}\\times10^{{{int(power)}}}$" if power else f"${sign}$" * len(sign) + digits

    return _NUMBER.sub(typeset, escape(cell))


def _line(cells: Sequence[str]) -> str:
    line = " & ".join(cells)
    guard = "{}" if line.lstrip().startswith(("[", "*")) else ""  # or the line before would take it as an argument
    return f"{guard}{line} \\\\"


def latex(rows: Sequence[Sequence[str]], title: str = "", wrap: bool = False) -> str:
    """A booktabs tabular from a heading and rows of plain text. The first column names the rows.

    With `wrap`, the other columns are text, and share 60 % of the line.
    """
    heading, *body = rows
    above = [f"\\multicolumn{{{len(heading)}}}{{l}}{{{escape(title)}}} \\\\"] if title else []
    count = len(heading) - 1
    column = f">{{\\raggedright\\arraybackslash}}p{{{0.6 / count:.2f}\\linewidth}}" if wrap else "r"
    lines = [
        r"% Needs \usepackage{booktabs}" + r" and \usepackage{array}" * wrap + ".",
        f"\\begin{{tabular}}{{l{column * count}}}",
        *above,
        r"\toprule",
        _line([*map(escape, heading)]),
        r"\midrule",
        *(_line([escape(name), *map(_value, cells)]) for name, *cells in body),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
