"""Read the coordinator's sign-on file, and the client secret that is kept apart from it."""

import os
from pathlib import Path

from coordinator.sign_on.settings import Settings
from protocol.errors import ConfigError, DataError
from site_agent.settings.agent_file import load_toml
from site_agent.settings.text_files import read_text

_SECRET_VARIABLE = "FEDINFER_CLIENT_SECRET"


def read_settings(path: Path) -> Settings:
    return load_toml(path, Settings)


def read_secret(settings: Settings) -> str | None:
    """None for a public client, which has only PKCE."""
    given, path = os.environ.get(_SECRET_VARIABLE, "").strip(), settings.client_secret_file
    if path is None:
        return given or None
    if given:
        raise ConfigError(
            f"Give the client secret in `client_secret_file` or {_SECRET_VARIABLE}, not in both."
        )
    try:
        secret = read_text(path).strip()
    except DataError:
        # The path is not quoted, since it may be the secret in the wrong place.
        raise ConfigError("`client_secret_file` must name a text file that this user can read.") from None
    if not secret or not secret.isprintable():
        raise ConfigError("The file in `client_secret_file` must hold the secret alone, on one line.")
    return secret
