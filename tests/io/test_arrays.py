"""Arrays in and out: `as_volume`, `write_volume` and `Result.read`."""

import gc

import numpy as np
import pytest
import segyio
import torch
from helpers import cube, records, rewrite

import seisml
from seisml import InputError
from seisml.synthetic.files import write_segy

DATA = np.random.default_rng(0).normal(size=(6, 7, 40)).astype(np.float32)
QUIET = {"pictures": False, "progress": False}


@pytest.mark.parametrize("given", [DATA, torch.tensor(DATA).requires_grad_(), DATA.astype(">f8")])
def test_an_array_is_a_volume_that_segyio_reads_too(given):
    volume = seisml.as_volume(given, 2.5, start=100, inlines=range(10, 22, 2))
    assert np.array_equal(volume.read(), DATA)
    assert np.array_equal(cube(volume.path), DATA)
    assert (volume.inlines[1], volume.crosslines[0], volume.samples[2]) == (12, 1, 105)
    path = volume.path
    del volume
    gc.collect()
    assert not path.parents[1].exists()


def test_a_line_and_an_assumed_interval():
    with pytest.warns(UserWarning, match="every 4 ms"):
        assert seisml.as_volume(DATA[0]).read().shape == (1, 7, 40)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA[0, 0], {}, "shape"),
        (DATA[:0], {}, "shape"),
        (DATA * 1j, {}, "complex"),
        (np.where(DATA > 2, np.nan, DATA), {}, r"NaN .* first at \(\d"),
        (DATA, {"inlines": [1, 2, 3, 5, 6, 7]}, "equal steps"),
        (DATA, {"crosslines": range(7, 0, -1)}, "rise"),
        (DATA, {"interval": 0}, "above 0"),
        (DATA, {"name": "../x"}, "cannot name a file"),
    ],
)
def test_a_wrong_array_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        seisml.as_volume(data, **{"interval": 4} | options)


def test_a_depth_array_goes_through_a_task_and_comes_back(tmp_path):
    volume = seisml.as_volume(DATA, 12.5, start=1500, domain="depth", unit="ft")
    result = seisml.enhance(volume, tmp_path / "a", **QUIET)
    path = write_segy(tmp_path / "in.sgy", DATA, 12.5, 1500)
    by_file = seisml.enhance(path, tmp_path / "b", domain="depth", unit="ft", **QUIET)
    assert np.array_equal(result.read("enhanced"), cube(by_file.out / "enhanced.sgy"))
    assert result.open("enhanced.sgy").axis == volume.axis
    with pytest.raises(InputError, match="Its volumes: enhanced"):
        result.read("stack")
    with pytest.raises(InputError, match="ft and ms"):
        seisml.maz([volume, seisml.as_volume(DATA, 4)], tmp_path / "c")
    with pytest.raises(InputError, match="as_volume"):
        seisml.maz([DATA, DATA], tmp_path / "c")


def test_a_volume_keeps_its_options_beside_a_path(tmp_path):
    """With its two line numbers swapped, which nothing could detect."""
    plain = write_segy(tmp_path / "plain.sgy", DATA)
    swapped = write_segy(tmp_path / "swapped.sgy", DATA)
    rewrite(
        swapped,
        40,
        lambda rows: np.hstack([rows[:, :188], rows[:, 192:196], rows[:, 188:192], rows[:, 196:]]),
    )
    volume = seisml.open_volume(swapped, inline_byte=193, crossline_byte=189)
    twice = seisml.as_volume(2 * DATA, like=volume, name="twice")
    result = seisml.apply(lambda x: x.sum(dim=1), [volume, plain, twice], tmp_path / "out", **QUIET)
    assert np.allclose(result.read("output"), 4 * DATA, atol=1e-6)


@pytest.mark.parametrize("offsets", [None, [100, 300, 200]])
def test_written_data_have_the_traces_and_headers_of_their_model(tmp_path, offsets):
    data = DATA if offsets is None else np.stack([DATA, 2 * DATA, 3 * DATA], axis=2)
    source = write_segy(tmp_path / "in.sgy", data, offsets=offsets)
    rewrite(source, 40, lambda rows: rows[np.random.default_rng(1).permutation(len(rows))[4:]])
    volume = seisml.open_volume(source)
    written = seisml.write_volume(tmp_path / "out.sgy", torch.tensor(-volume.read()), like=volume)
    assert np.array_equal(*(records(path, 40)[1][:, :240] for path in (source, written)))
    with (
        segyio.open(source, ignore_geometry=True) as a,
        segyio.open(written, ignore_geometry=True) as b,
    ):
        assert np.array_equal(a.trace.raw[:], -b.trace.raw[:])


def test_writing_loses_nothing(tmp_path):
    volume = seisml.open_volume(write_segy(tmp_path / "in.sgy", DATA))
    target = seisml.write_volume(tmp_path / "out.sgy", DATA, volume)
    for path, data, overwrite, message in [
        (volume.path, DATA, True, "is the input"),
        (target, DATA, False, "overwrite=True"),
        (target, DATA[1:], True, r"\(5, 7, 40\)"),
        (tmp_path / "no/out.sgy", DATA, False, "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            seisml.write_volume(path, 2 * data, volume, overwrite)
    assert [np.array_equal(cube(path), DATA) for path in tmp_path.iterdir()] == [True, True]


def test_wells_have_line_numbers_and_can_be_chosen_by_surface(tmp_path):
    table = tmp_path / "tops.csv"
    table.write_text(
        "well,surface,inline,crossline,twt\nA,Top,2,3,40\nA,Base,2,4,80\nB,top,5,1,44\n"
    )
    volume = seisml.as_volume(DATA, 4)
    wells = seisml.read_wells(str(table), volume, surface="Top")
    assert [(w.name, w.inline, w.crossline, w.z) for w in wells] == [
        ("A", 2, 3, 40),
        ("B", 5, 1, 44),
    ]
    with pytest.raises(InputError, match="Its surfaces: Top, Base"):
        seisml.read_wells(table, volume, surface="Salt")
