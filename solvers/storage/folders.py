"""Where things are kept from run to run."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("HBETA_CACHE") or platformdirs.user_cache_dir("hbeta"))
