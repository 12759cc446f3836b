"""The options that several files' commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from protocol.errors import SpecError

if TYPE_CHECKING:
    from fedinfer._client import Client


def _folder(path: Path | None) -> Path | None:
    """A file in the folder's way should show before a long analysis, not after it."""
    if path and any(own.is_file() for own in (path.expanduser(), *path.expanduser().parents)):
        raise SpecError(f"Cannot write into {path}: give a folder, and not a file.")
    return path


Config = Annotated[Path, typer.Argument(help="The agent's TOML file.", show_default=False)]
Export = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="Also write figures, and tables for Word and LaTeX.", callback=_folder
    ),
]
Url = Annotated[
    str, typer.Option(envvar="FEDINFER_URL", help="The coordinator's address, or several with commas.")
]
Token = Annotated[str, typer.Option(envvar="FEDINFER_TOKEN", help="Your token.", show_default=False)]
CaBundle = Annotated[
    Path | None,
    typer.Option(envvar="FEDINFER_CA_BUNDLE", help="A file of certificate authorities to trust for HTTPS."),
]
AllowHttp = Annotated[
    bool,
    typer.Option(
        "--allow-http", envvar="FEDINFER_ALLOW_HTTP", help="Allow unencrypted HTTP to another machine."
    ),
]


def connect(url: str, token: str, ca_bundle: Path | None, allow_http: bool) -> "Client":
    from fedinfer._client import Client

    return Client(url, token, ca_bundle=ca_bundle, allow_http=allow_http)
