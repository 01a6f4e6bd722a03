"""`hil init`: a folder of examples to start from."""

from importlib import resources
from pathlib import Path

from .output import refuse_existing, write_text


def init(folder: str | Path, *, overwrite: bool = False) -> list[Path]:
    """Write the example experiments and a small controller into `folder`, and return their paths."""
    examples = {
        Path(folder, file.name): file.read_text(encoding="utf-8")
        for file in sorted(resources.files("hil.experiments").iterdir(), key=lambda file: file.name)
        if file.name.endswith((".yaml", ".py")) and file.name != "__init__.py"
    }
    refuse_existing(examples, overwrite)
    for path, text in examples.items():
        write_text(path, text)
    return list(examples)
