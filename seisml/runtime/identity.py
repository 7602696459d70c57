"""A digest of all that a run's results depend on, by which a restart knows its own work."""

import functools
import hashlib
import json
from pathlib import Path

import seisml
from seisml.plugins import plugin_files
from seisml.schema import flatten, plain
from seisml.stages.settings import RunSettings

_PLUGIN_KEYS = "steps", "prepare", "custom.module", "model._target_", "network._target_"
_NO_BEARING = (
    "memory",
    "progress",
    "pictures",
    "overwrite",
    "check_disk",
    "trainer.devices",
    "trainer.nodes",
)
"""These may change between the attempts at a run."""


def run_digest(settings: RunSettings, read: list[Path], infers: bool) -> str:
    values = {k: v for k, v in flatten(plain(settings)).items() if k not in _NO_BEARING}
    # The digest of the code covers seisml's own classes, which take seconds to load.
    keys = [key for key in _PLUGIN_KEYS if not str(values.get(key)).startswith("seisml.")]
    files = [*read, *(path for key in keys for path in plugin_files(key, values.get(key)))]
    files += sorted(
        part for path in files if path.is_dir() for part in path.rglob("*")
    )  # of stores
    states = [path.stat() for path in files if path.exists()]
    stamps = [(state.st_size, state.st_mtime_ns, state.st_ctime_ns) for state in states]
    whole = _code_digest(), values, [*map(str, files)], stamps, infers
    return hashlib.sha256(json.dumps(whole).encode()).hexdigest()


@functools.cache
def _code_digest() -> str:
    """The journal numbers stages as the code has them, and a checkout changes within a version."""
    sources = sorted(Path(seisml.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
