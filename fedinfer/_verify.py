"""Check a downloaded bundle, with no coordinator."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from coordinator.verification import check_replay, check_signatures
from fedinfer._result import Result, deliver
from protocol.base import explain
from protocol.errors import VerificationError
from protocol.service.bundle import BUNDLE_FORMAT, Bundle
from site_agent.settings.text_files import read_text

BundleSource = Mapping[str, Any] | str | os.PathLike[str]


def verify(bundle: BundleSource, *, keys: Mapping[str, str | Sequence[str]] | None = None) -> Result:
    """The bundle's result, if its signatures hold and replaying its plan gives that result.

    `bundle` is a file's path, or what `Analysis.bundle` gave. A bundle names its own keys, so to know who
    signed, give `keys`: each site's public key as its operator states it, or several if it changed.
    """
    return deliver(checked_bundle(bundle, keys or {}).result.model_dump_json())


def checked_bundle(source: BundleSource, keys: Mapping[str, str | Sequence[str]]) -> Bundle:
    bundle = _read(source)
    check_signatures(
        bundle, {site: [key] if isinstance(key, str) else list(key) for site, key in keys.items()}
    )
    check_replay(bundle)
    return bundle


def _read(source: BundleSource) -> Bundle:
    try:
        data = source if isinstance(source, Mapping) else json.loads(read_text(Path(source)))
        if isinstance(data, Mapping) and data.get("format", BUNDLE_FORMAT) != BUNDLE_FORMAT:
            raise VerificationError("A newer release of fedinfer wrote this bundle. Upgrade to check it.")
        return Bundle.model_validate(data)
    except ValidationError as error:
        raise VerificationError(f"This is not a bundle: {explain(error.errors())}") from None
    except (ValueError, RecursionError) as error:
        raise VerificationError(f"This is not a bundle, since it is not JSON: {error}") from None
