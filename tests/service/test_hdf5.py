"""An HDF5 file comes back whole, as h5py reads it, and never leads to another file."""

import io
import signal
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

import unsalt
from tests.service.harness import decoded, refusal
from tests.service.samples import SAMPLES, hdf5, npy, through
from tests.service.test_fits import BAD, CUBE, expected, repaired
from unsalt_service import files
from unsalt_service.files import isolation, volumes
from unsalt_service.problems import Problem, TooLarge
from unsalt_service.settings import Settings

NXDATA = {"NX_class": "NXdata", "signal": "data"}


def contents(data):
    """By path: what describes an object or a link, and a data set's values."""
    found = {}

    def note(path, link):
        if not isinstance(link, h5py.HardLink):
            found[path] = repr(link), None
        elif isinstance(each := file[path], h5py.Group):
            found[path] = repr(dict(each.attrs)), None
        else:
            layout = each.dtype, each.chunks, each.maxshape, each._filters, dict(each.attrs)
            found[path] = repr(layout), each[()]

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems_links(note)
    return found


def changes(sent, back):
    before, after = contents(sent), contents(back)
    assert {path: each[0] for path, each in after.items()} == {
        path: each[0] for path, each in before.items()
    }
    return {p: new for p, (_, new) in after.items() if not np.array_equal(new, before[p][1])}


@pytest.mark.parametrize(
    ("name", "shape", "paths"),
    [
        ("tooth.h5", (2, 640), {f"exchange/data{end}" for end in ("", "_white", "_dark")}),
        ("AgBehenate_228.hdf5", (195, 487), {"entry/data/data"}),
    ],
)
def test_real_files(data, name, shape, paths):
    sent, bad = (data / "formats" / "hdf5" / name).read_bytes(), np.eye(*shape, dtype=bool)
    found = changes(sent, through(sent, mask=npy(bad), values=()).image[1])
    assert found.keys() == paths
    for path, pixels in found.items():
        assert np.array_equal(pixels, unsalt.denoise(contents(sent)[path][1], mask=bad, values=()))


@pytest.mark.parametrize(
    "layout",
    [
        {"dtype": ">u2"},
        {"chunks": (4, 10, 96), "compression": "gzip", "shuffle": True, "fletcher32": True},
        {"chunks": (1, 64, 96), "maxshape": (None, 64, 96), **hdf5plugin.Bitshuffle()},
    ],
)
def test_all_else_is_kept(monkeypatch, unisolated, layout):
    monkeypatch.setattr(volumes, "MOST_SLAB_BYTES", 3 * BAD.size)
    members = {
        "entry/detector/frames": CUBE,
        "entry/detector/flat": CUBE,
        "entry/data/data": h5py.SoftLink("/entry/detector/frames"),
        "entry/title": "µ-CT",
        "entry/log": h5py.ExternalLink("absent.h5", "/log"),
        "entry/loop": h5py.SoftLink("/entry/loop"),
    }
    sent = hdf5(members, {"entry/data": NXDATA, "entry/detector/frames": {"gain": 2}}, **layout)
    ((path, pixels),) = changes(sent, repaired(sent)).items()
    assert path == "entry/detector/frames"
    assert np.array_equal(pixels, expected(CUBE.astype(layout.get("dtype", "u1"))))


@pytest.mark.parametrize(
    ("members", "attributes", "dataset", "chosen"),
    [
        ({"a/image": CUBE, "matrix": np.eye(3), "angles": np.arange(5)}, {}, (), {"a/image"}),
        ({"a": CUBE, "b": CUBE, "c": CUBE}, {}, ("/a", "c", "a"), {"a", "c"}),
        ({"e/x/data": CUBE, "e/y/data": CUBE}, {"e/x": NXDATA, "e/y": NXDATA}, (), None),
        (
            {"e/x/data": CUBE, "e/y/data": CUBE},
            {"e": {"default": "y"}, "e/x": NXDATA, "e/y": NXDATA},
            (),
            {"e/y/data"},
        ),
    ],
)
def test_which_data_sets_are_filtered(members, attributes, dataset, chosen):
    sent = hdf5(members, attributes)
    assert changes(sent, repaired(sent, dataset=dataset)).keys() == (chosen or members.keys())


def test_a_user_block_is_kept(tmp_path):
    with h5py.File(path := tmp_path / "scan.mat", "w", userblock_size=1024) as file:
        file["x"] = CUBE
    back = repaired(sent := b"MATLAB" + path.read_bytes()[6:])
    assert (back[:1024], changes(sent, back).keys()) == (sent[:1024], {"x"})


def test_several_images_need_a_choice_on_every_route(client):
    sent = hdf5({"a": CUBE, "<b>\n": CUBE[0]})
    for route in ("/denoise", "/detect", "/jobs", "/preview", "/noise"):
        response = client.post(route, content=sent)
        assert r"set dataset to one of '/<b>\n', '/a'" in refusal(response, 422)
        assert client.post(f"{route}?dataset=a", content=sent).is_success
    report = client.post("/detect?dataset=a&values=0", content=sent).json()
    assert [(plane["dataset"], plane["count"]) for plane in report["planes"]] == [("/a", 64)] * 5
    assert np.array_equal(
        decoded(client.post("/preview?dataset=a&frame=3", content=sent).content), CUBE[3]
    )


@pytest.mark.parametrize("dataset", [(), ("plot/data",)])
@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_other_files_are_never_opened(tmp_path, way, dataset):
    (other := tmp_path / "other.h5").write_bytes(hdf5({"secret": CUBE}))
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file["pixel_mask"] = CUBE
        (group := file.create_group("plot")).attrs.update(NXDATA)
        if way == "link":
            group["data"] = h5py.ExternalLink(other, "/secret")
        elif way == "soft link":
            file["out"], group["data"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/out/secret")
        elif way == "storage":
            group.create_dataset("data", (9, 9), "u1", external=[(other, 0, 81)])
        else:
            layout = h5py.VirtualLayout(CUBE.shape, CUBE.dtype)
            layout[:] = h5py.VirtualSource(other, "secret", CUBE.shape)
            group.create_virtual_dataset("data", layout)
    with pytest.raises(Problem, match="no other file is ever opened"):
        through(stream.getvalue(), dataset=dataset)
    assert through(stream.getvalue(), dataset=("pixel_mask",), values=(0,)).report["count"] == 320


def test_a_file_on_which_the_library_hangs_costs_only_its_request(client):
    """An object of no length in the heap of strings sends it round and round."""
    sent = hdf5({"a/data": CUBE}, {"a": NXDATA})
    first = sent.index(b"GCOL") + 16
    response = client.post("/denoise", content=sent[:first] + bytes(16) + sent[first + 16 :])
    assert "damaged" in refusal(response, 400)
    assert client.post("/denoise", content=sent).is_success


def test_a_crash_is_an_error_and_the_next_call_works():
    with pytest.raises(RuntimeError, match="crashes"):
        list(isolation.run(signal.raise_signal, signal.SIGUSR1, seconds=9))
    assert list(isolation.run(range, 3, seconds=9)) == [0, 1, 2]


def test_other_formats_become_nexus_and_back():
    sent = through(npy(CUBE), format="hdf5", values=()).image[1]
    assert np.array_equal(contents(sent)["entry/data/data"][1], CUBE)
    assert through(sent, format="npy", values=()).image[1] == npy(CUBE)


@pytest.mark.parametrize(
    ("shape", "chunks", "setting"),
    [
        ((60000, 60000), (99, 99), "SAMPLES"),
        ((20000, 9, 9), (1, 9, 9), "FRAMES"),
        ((2000, 2000), (1, 1), "PARTS"),
    ],
)
def test_limits_come_from_the_headers(shape, chunks, setting):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_dataset("x", shape, "u1", chunks=chunks)
    with pytest.raises(TooLarge, match=f"UNSALT_MAX_{setting}"):
        files.inspect(stream.getvalue(), Settings())


@pytest.mark.parametrize(("name", "library"), [("hdf5", "h5py"), ("fits", "astropy")])
def test_without_the_extra_it_is_named(monkeypatch, name, library):
    for module in [each for each in sys.modules if f"files.{name}" in each or library in each]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(Problem, match="the extra `science`"):
        through(SAMPLES[name])
    with pytest.raises(Problem, match="the extra `science`"):
        through(SAMPLES["npy"], format=name)
