"""node and keys."""

from pathlib import Path
from typing import Annotated

import typer

import hil

from .common import Overwrite

app = typer.Typer()


@app.command()
def node(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The next port is used too.")] = "127.0.0.1:7447",
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="What `hil keys` wrote.")] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Go beyond loopback without keys.")] = False,
    file: Annotated[
        list[Path] | None, typer.Option(help="A controller, device or firmware file that may be used. Repeatable.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where logs wait to be gathered.")] = Path("runs/node"),
) -> None:
    """Run one robot or the master on this computer, for a `hil run` that names it."""
    hil.serve_node(listen, keys=keys, insecure=insecure, files=file or (), out=out)


@app.command()
def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    hosts: Annotated[list[str] | None, typer.Argument(metavar="HOST...", help="Each node's name or address.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Set up mutual TLS for nodes on other computers."""
    print(*hil.make_keys(folder, hosts or (), overwrite=overwrite), sep="\n")
    print(f"\nCopy {folder} to each computer, and keep it secret. Then use `hil node --keys {folder}` and nodes.keys.")
