import platform
import subprocess
import sys

import pytest

CODE = """
import time, numpy as np
from seisml.engine.allocator import freed_memory_below, keep_freed_memory, resident_bytes

keep_freed_memory()
start = resident_bytes()
for ceiling in (start + 4e8, start + 5e7):
    with freed_memory_below(ceiling):
        np.ones(25_000_000).sum()
        for _ in range(30 if ceiling > start + 1e8 else 3000):
            if resident_bytes() < start + 5e7:
                break
            time.sleep(0.01)
        print(round((resident_bytes() - start) / 2e8))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="tunes glibc's allocator")
def test_freed_memory_is_kept_below_a_ceiling_and_returned_above_it():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True).split() == ["1", "0"]
