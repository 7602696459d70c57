"""The CPU twins after an upgrade, without a cache, in threads and in forked processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import seisml
from seisml.kernels.catalogue import TOLERANCE

OUTLINE = """
import torch
from seisml.kernels.outline import outline

def live(_=None):
    big = torch.ones(64, 2000).sin()  # enough for torch to use its threads too
    return outline(big)[-1].tolist()
"""
FORKED = """
import multiprocessing, numba

torch.set_num_threads(2)
numba.set_num_threads(1)
assert live() == [0, 2000] and numba.get_num_threads() == 1
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(live, range(2)).get(90), torch.get_num_threads())
"""
THREADS = """
import concurrent.futures, numba

with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(list(pool.map(live, range(400))).count([0, 2000]), numba.threading_layer())
"""
FULL = """
import numba.core.caching

def save(*_):
    raise OSError(122, "Disk quota exceeded")

numba.core.caching.IndexDataCacheFile.save = save
print(live())
"""


def python(code, folder=None, first="", **variables):
    inherited = {
        k: v for k, v in os.environ.items() if k not in ("OMP_NUM_THREADS", "NUMBA_CACHE_DIR")
    }
    done = subprocess.run(
        [sys.executable, "-c", first + OUTLINE + code],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


@pytest.fixture
def kernels(tmp_path):
    """Those of a copy of the package, which Python finds first in `tmp_path`."""
    ignored = shutil.ignore_patterns("__pycache__")
    return (
        shutil.copytree(Path(seisml.__file__).parent, tmp_path / "seisml", ignore=ignored)
        / "kernels"
    )


@pytest.mark.slow
def test_a_change_to_a_helper_alone_is_compiled(tmp_path, kernels):
    hits = "len(o.KERNEL.twin._dispatcher.stats.cache_hits)"
    code = f"import seisml.kernels.outline as o; print(live(), {hits})"
    assert python(code, tmp_path)[0] == "[0, 2000] 0"
    assert python(code, tmp_path)[0] == "[0, 2000] 1"
    helper = kernels / "cpu/jobs.py"
    text = helper.read_text()
    helper.write_text(text.replace("return first, min(", "return first, 0 * min("))
    assert helper.read_text() != text
    assert python(code, tmp_path)[0].endswith("] 0")


def test_a_cache_that_a_power_cut_left_short_is_compiled_again(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    python("live()", **cache)
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert python("print(live())", **cache) == ("[0, 2000]", "")
    assert index.stat().st_size > 40


@pytest.mark.parametrize("fault", ["no folder", "full"])
@pytest.mark.slow
def test_kernels_run_without_a_cache_and_name_the_remedy(tmp_path, kernels, fault):
    if fault == "no folder":
        for path in (kernels / "__pycache__", tmp_path / "home"):
            path.touch()  # a file in a folder's place stops root too
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    printed, warned = python(FULL if fault == "full" else "print(live())", tmp_path, **homes)
    assert printed == "[0, 2000]"
    assert "Set NUMBA_CACHE_DIR" in warned


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_pool_works_after_a_kernel():
    assert python(FORKED)[0] == "[[0, 2000], [0, 2000]] 2"


def test_threads_take_turns_on_numbas_fallback_layer():
    assert python(THREADS, NUMBA_THREADING_LAYER="workqueue")[0] == "400 workqueue"


@pytest.mark.parametrize("build", ["generic", "other width"])
@pytest.mark.slow
def test_kernels_agree_when_built_for_another_processor(tmp_path, build):
    """No machine can run both AVX-512 and NEON, but any can run vectors of either width."""
    results = "[r for _, trial in TRIALS for r in trial(trial_volume())]"
    code = f"""
from seisml.kernels.catalogue import TRIALS, trial_volume
from seisml.kernels.local_wiener import local_wiener
v, whole = trial_volume(), (slice(None), slice(None))
results = [*{results}, local_wiener(v, v.flip(0), v, (4, 18), (0.3, 1.0), whole)]
"""
    exec(code, here := {})
    torch.save(here["results"], tmp_path / "here.pt")
    code += "here = torch.load('here.pt')\n"
    code += "print(max(float((a - b).abs().max()) for a, b in zip(results, here)))"
    if build == "generic":
        printed, _ = python(code, tmp_path, NUMBA_CPU_NAME="generic")
    else:
        widened = "import seisml.kernels.cpu.jit as jit; jit.LANES = 24 - jit.LANES\n"
        printed, _ = python(code, tmp_path, first=widened)
    assert float(printed) < TOLERANCE
