"""All randomness derives from the job's seed and a name, never from the order in which things happen."""

import hashlib
import json

import numpy as np


def random_stream(seed: int, *names: str | int) -> np.random.Generator:
    """A generator that is the same for the same seed and names, and independent of any other."""
    digest = hashlib.sha256(json.dumps([seed, *names]).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "big")))


def site_seed(seed: int, site: str) -> int:
    """The seed that a task carries to a site."""
    return int(random_stream(seed, "site", site).integers(2**53))
