import io
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from rich.console import Console

from seisml import InputError
from seisml.engine import progress
from seisml.engine.engine import Engine
from seisml.engine.folder import run_folder
from seisml.engine.stores import FileStore, MemoryStore, Tee
from seisml.engine.tiles import cut, smallest_traces
from seisml.engine.transfer import Transfer


@pytest.mark.parametrize("seed", range(200))
def test_tiles_cover_the_grid_once_with_their_halos_and_within_budget(seed):
    rng = np.random.default_rng(seed)
    shape, halo = tuple((10 ** rng.uniform(0, 2.4, 2)).astype(int)), int(rng.integers(0, 9))
    budget, covered = int(10 ** rng.uniform(0, 4.5)), np.zeros(shape, int)
    for tile in cut(shape, halo, budget, torch.device("cpu")):
        covered[tile.core] += 1
        assert covered[tile.padded].size <= max(budget, smallest_traces(shape, halo))
        for core, padded, size in zip(tile.core, tile.padded, shape, strict=True):
            assert padded == slice(max(core.start - halo, 0), min(core.stop + halo, size))
    assert np.all(covered == 1)


@pytest.mark.parametrize("seed", range(50))
def test_tiles_with_a_grain_hold_whole_bins(seed):
    rng = np.random.default_rng(seed)
    shape, halo, side = rng.integers(1, 120, 2), int(rng.integers(0, 7)), int(rng.integers(2, 4))
    traces, bins = np.zeros(shape, int), np.zeros(-(-shape // side), int)
    for tile in cut(tuple(shape), halo, int(rng.integers(1, 3000)), torch.device("cpu"), side):
        traces[tile.core] += 1
        bins[tile.binned(side).core] += 1
        for core, padded, size in zip(tile.core, tile.padded, shape, strict=True):
            assert core.start % side == padded.start % side == 0
            assert padded.start <= max(core.start - halo, 0)
            assert padded.stop >= min(core.stop + halo, size)
    assert np.all(traces == 1)
    assert np.all(bins == 1)


def test_a_file_store_behaves_like_an_array(tmp_path):
    rng, shape = np.random.default_rng(0), (2, 3, 7, 5, 4)
    stores = FileStore(tmp_path / "a", shape, np.float32), MemoryStore(np.zeros(shape, np.float32))

    stores[0].create()

    def region():
        return tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in shape[2:4])

    for _ in range(50):
        written, read = region(), region()
        block = rng.normal(size=stores[1].read(written).shape)
        for store in stores:
            store.write(written, block)
        assert np.array_equal(stores[0].read(read), stores[1].read(read))


def test_stores_spill_past_their_share_and_give_it_back(tmp_path):
    engine = Engine((10, 10), 15_000, tmp_path)
    first, second = engine.store(length=10), engine.store(length=10)
    assert (type(first), type(second)) == (MemoryStore, FileStore)
    engine.release(first, second)
    engine.close()
    assert not list(tmp_path.iterdir())
    assert isinstance(engine.store(length=10), MemoryStore)


def test_a_commit_follows_its_writes_and_does_not_hold_up_later_ones():
    transfer, store = Transfer(torch.device("cpu")), MemoryStore(np.zeros((2, 1, 1)))
    rows, seen, disk = (np.s_[:1, :], np.s_[1:, :]), [], threading.Event()
    transfer.write(store, rows[0], torch.ones(1, 1, 1))
    transfer.secure(lambda: seen.extend([store.values[0].item(), disk.wait(30)]))
    transfer.write(Tee(store, SimpleNamespace(write=lambda *_: disk.set())), rows[1], torch.ones(1))
    transfer.finish()
    transfer.close()
    assert seen == [1, True]


def test_a_tile_that_is_read_ahead_is_given_only_for_its_own_region():
    engine, store = Engine((40, 8), 3000), MemoryStore(np.arange(320.0).reshape(40, 8, 1))
    for number, tile in enumerate(engine.tiles("Reading", 2, 5)):
        own = tile if number < 2 else tile.without_halo()
        assert np.array_equal(own.read(store), store.read(own.padded))
    assert number > 2


def test_no_commit_follows_a_failed_one():
    transfer, later = Transfer(torch.device("cpu")), []

    def fail():
        raise OSError("lost")

    transfer.secure(fail)
    transfer.secure(lambda: later.append(1))
    with pytest.raises(OSError, match="lost"):
        transfer.finish()
    transfer.close()
    assert not later


def test_progress_shows_the_time_remaining_on_a_terminal_and_in_a_log(monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    for terminal, expected in ((True, "0:00:0"), (False, "Dips: 50%, 0 s remaining")):
        shown, text = progress.Progress(), io.StringIO()
        shown._console = Console(file=text, force_terminal=terminal)
        with shown.stage("Dips", 2) as advance:
            advance()
            advance()
        assert expected in text.getvalue()


def finish(out, *names, inputs=(), overwrite=False):
    with run_folder(out, inputs, overwrite, None) as folder:
        for name in names:
            folder.claim(name).write_text("new")
        assert not (out / names[0]).exists() or overwrite
        folder.claim("metrics.json").write_text(str({"files": list(names)}).replace("'", '"'))


def test_a_failed_run_leaves_nothing_and_spares_the_earlier_one(tmp_path):
    def fail(out):
        with run_folder(out, [], True, None) as folder:
            folder.claim("a.sgy").write_text("half")
            raise KeyboardInterrupt

    finish(tmp_path / "old", "a.sgy")
    for name in ("new", "old"):
        with pytest.raises(KeyboardInterrupt):
            fail(tmp_path / name)
    assert {path.name for path in tmp_path.rglob("*")} == {"old", "a.sgy", "metrics.json"}
    assert (tmp_path / "old/a.sgy").read_text() == "new"


def test_overwriting_must_be_asked_for_and_removes_only_the_earlier_results(tmp_path):
    finish(tmp_path, "a.sgy", "b.sgy")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"finished run.*overwrite=true"):
        finish(tmp_path, "c.sgy")
    finish(tmp_path, "c.sgy", inputs=[tmp_path / "b.sgy"], overwrite=True)
    assert {p.name for p in tmp_path.iterdir()} == {"b.sgy", "c.sgy", "notes.txt", "metrics.json"}


def test_a_result_never_lands_on_an_input_or_a_users_file(tmp_path):
    (tmp_path / "a.sgy").write_text("mine")
    with pytest.raises(InputError, match=r"a\.sgy exists"):
        finish(tmp_path, "a.sgy")
    with pytest.raises(InputError, match="would replace the input"):
        finish(tmp_path, "a.sgy", inputs=[tmp_path / "a.sgy"], overwrite=True)
    assert (tmp_path / "a.sgy").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with run_folder(tmp_path, [], False, None) as first:
        first.claim("a.sgy").write_text("first")
        with pytest.raises(InputError, match="in use"):
            finish(tmp_path, "a.sgy")
    assert (tmp_path / "a.sgy").read_text() == "first"
