import gzip
import json
import os
import pty
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from typer.testing import CliRunner

import unsalt
from tests.service.harness import COMMAND, NOISY, PNG, decoded, encoded, eventually
from tests.service.samples import MOSAIC, SAMPLES, fits, hdf5, npy, tiff
from tests.support import picture
from unsalt_service import files
from unsalt_service.cli import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.png").write_bytes(PNG)


def run(*arguments, **options):
    return CliRunner().invoke(app, arguments, catch_exceptions=False, **options)


def listing(folder="."):
    return sorted(
        str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file()
    )


def test_one_file_with_options_a_mask_and_a_report():
    result = run(
        "denoise",
        "a.png",
        "-o",
        "b.tif",
        "--method",
        "aim",
        "--values",
        "0,255",
        "--save-mask",
        "m.png",
        "--report",
    )
    assert result.exit_code == 0
    assert Path("b.tif").read_bytes()[:2] == b"II"
    assert np.array_equal(decoded(Path("b.tif").read_bytes()), unsalt.denoise(NOISY, method="aim"))
    assert np.array_equal(decoded(Path("m.png").read_bytes()) > 0, np.isin(NOISY, (0, 255)))
    report = json.loads(result.stdout)
    assert (report["input"], report["output"], report["values"]) == ("a.png", "b.tif", [0, 255])


def test_options_as_people_type_them(monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    assert run("denoise", "a.png", "--output=~/", "--method=AIM", "--format=TIF").exit_code == 0
    assert listing() == ["a.png", "home/a.tif"]
    assert np.array_equal(
        decoded(Path("home/a.tif").read_bytes()), unsalt.denoise(NOISY, method="aim")
    )


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_a_clean_file_comes_back_byte_for_byte(format):
    Path("clean").write_bytes(sent := encoded(picture(), format))
    assert run("denoise", "clean", "-o", f"out.{format}").exit_code == 0
    assert Path(f"out.{format}").read_bytes() == sent


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_a_jpeg_with_a_second_picture_gives_the_first(format):
    Path("phone.jpg").write_bytes(SAMPLES["mpo"])
    arguments = ["-o", f"out.{format}", "--mask", "bad.png", "--save-mask", "mask.png"]
    Path("bad.png").write_bytes(encoded(np.eye(24, 32, dtype=bool)))
    assert run("denoise", "phone.jpg", *arguments).exit_code == 0
    for name, expected in ((f"out.{format}", format), ("mask.png", "PNG")):
        with Image.open(name) as image:
            assert (image.format, getattr(image, "n_frames", 1)) == (expected, 1)


def test_a_pipe_carries_only_the_image():
    done = subprocess.run(
        [*COMMAND, "denoise", "-", "-o", "-", "--report"],
        input=PNG,
        capture_output=True,
        check=True,
    )
    assert np.array_equal(decoded(done.stdout), unsalt.denoise(NOISY))
    assert json.loads(done.stderr)["kind"] == "salt-and-pepper"


def test_a_folder_goes_on_past_a_bad_file():
    Path("in/deep").mkdir(parents=True)
    contents = {
        "bad\x1b[2J.png": PNG[:99],
        "deep/photo.JPG": encoded(unsalt.add_noise(picture(), 0.02, seed=0), "JPEG"),
        "z.1": PNG,
        "notes.txt": b"hello",
    }
    for name, data in contents.items():
        Path("in", name).write_bytes(data)
    result = run("denoise", "in", "missing.png", "a.png", "-o", "in/out")
    assert result.exit_code == 1
    assert listing("in/out") == ["a.png", "deep/photo.png", "z.1.png"]
    assert [line for line in result.stderr.splitlines() if ": note: " not in line] == [
        r"unsalt: in/bad\x1b[2J.png: the PNG file is truncated",
        "unsalt: missing.png: No such file or directory",
        "unsalt: 3 changed, 0 clean, 2 failed",
    ]
    run("denoise", "in", "-o", "in/out", "--overwrite")
    assert listing("in/out") == ["a.png", "deep/photo.png", "z.1.png"]


def test_a_folder_run_goes_on_where_another_stopped():
    Path("in").mkdir()
    sent = {
        "b.png": PNG,
        "c.jpg": encoded(NOISY, "JPEG"),
        "d.png": encoded(picture()),
        "e.png": PNG,
    }
    for name, data in sent.items():
        Path("in", name).write_bytes(data)
    arguments = ["denoise", "in", "-o", "out", "--save-mask", "masks", "--values", "0,255"]
    assert run(*arguments).stderr == "unsalt: 3 changed, 1 clean, 0 failed\n"
    for name in ("out/b.png", "masks/e.png"):
        Path(name).unlink()
    Path("out/e.png").write_bytes(b"earlier")
    result = run(*arguments, "--skip-existing", "--report")
    assert result.stderr == "unsalt: 2 changed, 0 clean, 0 failed, 2 skipped\n"
    skipped = [json.loads(line).get("skipped") for line in result.stdout.splitlines()]
    assert skipped == [None, True, True, None]
    assert listing("out") == listing("masks") == ["b.png", "c.png", "d.png", "e.png"]
    assert Path("out/e.png").read_bytes() == b"earlier"
    Path("in/c.png").write_bytes(PNG)
    assert "the result of another input" in run(*arguments, "--skip-existing").stderr


@pytest.mark.parametrize(("memory", "together"), [(2**34, 3), (1, 1)])
def test_files_are_worked_on_together_as_memory_allows(monkeypatch, memory, together):
    meeting, stream, inside, most = threading.Barrier(together), unsalt.stream, [], []

    def met(*arguments, **options):
        inside.append(None)
        meeting.wait(60)
        most.append(len(inside))
        outcomes = list(stream(*arguments, **options))
        inside.pop()
        return outcomes

    monkeypatch.setattr(unsalt, "stream", met)
    monkeypatch.setattr("unsalt_service.settings.memory.available", lambda: memory)
    names = [f"{number}.png" for number in range(6)]
    for name in names:
        Path(name).write_bytes(PNG)
    result = run("denoise", *names, "-o", "out", "-j", "3", "--report")
    assert [json.loads(line)["input"] for line in result.stdout.splitlines()] == names
    assert (listing("out"), max(most)) == (names, together)


def test_detect_reports_and_writes_nothing():
    Path("b.png").write_bytes(encoded(picture()))
    result = run("detect", "a.png", "b.png", "c.png")
    noisy, clean, missing = map(json.loads, result.stdout.splitlines())
    assert (noisy["count"], clean["count"]) == (unsalt.detect(NOISY).count, 0)
    assert missing == {"input": "c.png", "error": "No such file or directory"}
    assert result.stderr.endswith("unsalt: 1 noisy, 1 clean, 1 failed\n")
    assert (result.exit_code, listing()) == (1, ["a.png", "b.png"])
    planes = json.loads(run("detect", ".", "--stack", "--values", "0").stdout)["planes"]
    assert [plane["count"] for plane in planes] == [np.sum(NOISY == 0), 0]


@pytest.mark.parametrize("arguments", ["-o b.png", "--stack -o out", "--stack -o b.tif"])
def test_metadata_is_stripped_on_request(arguments):
    exif = Image.Exif()
    exif[315] = "A. Person"
    Path("a.png").write_bytes(encoded(picture(), exif=exif))
    assert run("denoise", "a.png", "--strip-metadata", *arguments.split()).exit_code == 0
    assert [b"A. Person" in Path(name).read_bytes() for name in listing()] == [True, False]


@pytest.mark.parametrize("command", ["", "denoise", "detect", "serve", "worker", "doctor"])
def test_help_shows_no_python(command):
    text = run(*command.split(), "-h").stdout
    assert text.startswith("Usage: ")
    assert not set(text) & set("<{")


FRAMES = unsalt.add_noise(np.stack([picture()] * 6), 0.8, seed=0)


@pytest.fixture(params=[(".png", encoded), (".tif", tiff), (".fits", fits)], ids=lambda p: p[0])
def numbered(request):
    suffix, write = request.param
    Path("in/flats").mkdir(parents=True)
    Path("in/flats/f1.png").write_bytes(PNG)
    for number, frame in enumerate(FRAMES, 7):
        Path("in", f"f{number}{suffix}").write_bytes(write(frame))
    return [f"f{number}{suffix}" for number in range(7, 13)]


def test_numbered_frames_become_one_file(numbered):
    result = run("denoise", "in", "--stack", "-o", "all.tif", "--save-mask", "m.npy", "--report")
    assert np.array_equal(tifffile.imread("all.tif"), unsalt.denoise(FRAMES))
    assert np.array_equal(np.load("m.npy") > 0, unsalt.detect(FRAMES).mask)
    assert [plane["frame"] for plane in json.loads(result.stdout)["planes"]] == [*range(6)]


def test_numbered_frames_help_each_other_and_stay_files(numbered):
    assert run("denoise", "in", "--stack", "-o", "out", "--save-mask", "masks").exit_code == 0
    back = [files.read(Path("out", name).read_bytes()).frames[0][..., 0] for name in numbered]
    assert np.array_equal(back, unsalt.denoise(FRAMES))
    assert not np.array_equal(back, unsalt.denoise(FRAMES, frames="alone"))
    assert (listing("out"), len(listing("masks"))) == (sorted(numbered), 6)
    assert run("denoise", "out", "--stack", "-o", "again", "--values", "0").exit_code == 0
    assert all(Path("again", n).read_bytes() == Path("out", n).read_bytes() for n in numbered)


@pytest.mark.parametrize(
    ("odd", "cause"),
    [(encoded(NOISY[:9]), "b.png is 96 × 9 uint8 grey, but"), (PNG[:99], "b.png: the PNG file")],
)
def test_a_stack_names_the_frame_that_does_not_fit(odd, cause):
    Path("b.png").write_bytes(odd)
    result = run("denoise", "a.png", "b.png", "--stack", "-o", "out")
    assert (result.exit_code, listing()) == (1, ["a.png", "b.png"])
    assert cause in result.stderr


def test_science_files_by_their_names():
    Path("in").mkdir()
    Path("in/a.fits.gz").write_bytes(gzip.compress(fits(NOISY)))
    Path("b.h5").write_bytes(hdf5({"x": NOISY, "y": NOISY}))
    assert run("denoise", "in", "-o", "out").exit_code == 0
    assert run("denoise", "in/a.fits.gz", "-o", "plain.fit").exit_code == 0
    assert gzip.decompress(Path("out/a.fits.gz").read_bytes()) == Path("plain.fit").read_bytes()
    assert run("denoise", "a.png", "-o", "new.fits.gz").exit_code == 0
    assert gzip.decompress(Path("new.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert "one of '/x', '/y'" in run("denoise", "b.h5", "-o", "c.npy").stderr
    assert run("denoise", "b.h5", "-o", "c.npy", "--dataset", "y").exit_code == 0
    assert np.array_equal(np.load("c.npy"), unsalt.denoise(NOISY))


def test_notes_go_to_standard_error():
    Path("raw.npy").write_bytes(npy(MOSAIC))
    (note,) = unsalt.detect(MOSAIC).notes
    result = run("denoise", "raw.npy", "-o", "b.npy", "--report")
    assert result.stderr == f"unsalt: raw.npy: note: {note}\n"
    assert json.loads(result.stdout)["notes"] == [note]


def test_linked_folders_are_followed_once():
    Path("in").mkdir()
    Path("in/up").symlink_to("..")
    assert run("denoise", "in", "-o", "out").exit_code == 0
    assert listing("out") == ["up/a.png"]


def test_nothing_is_overwritten_unless_asked():
    result = run("denoise", "a.png", "-o", "a.png")
    assert (result.exit_code, Path("a.png").read_bytes()) == (1, PNG)
    assert "pass --overwrite" in result.stderr
    Path("a.png").chmod(0o600)
    assert run("denoise", "a.png", "-o", "a.png", "--overwrite").exit_code == 0
    assert np.array_equal(decoded(Path("a.png").read_bytes()), unsalt.denoise(NOISY))
    assert Path("a.png").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("output", ["out", "."])
def test_one_result_never_replaces_another_input_or_its_result(output):
    Path("a.jpg").write_bytes(encoded(NOISY // 2, "JPEG"))
    result = run("denoise", "a.jpg", "a.png", "-o", output, "--overwrite")
    assert result.exit_code == 1
    assert "another input" in result.stderr
    if output == ".":
        assert np.array_equal(decoded(Path("a.png").read_bytes()), unsalt.denoise(NOISY))


def test_a_failed_write_leaves_the_old_file_and_no_draft(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = run("denoise", "a.png", "-o", "a.png", "--overwrite")
    assert "No space left" in result.stderr
    assert (listing(), Path("a.png").read_bytes()) == (["a.png"], PNG)


def test_sigterm_leaves_no_draft():
    with subprocess.Popen(
        [*COMMAND, "denoise", "-", "-o", "b.npy"], stdin=subprocess.PIPE
    ) as child:
        child.stdin.write(bytes(2**25 + 2**21))
        eventually(lambda: len(listing()) == 2)
        child.terminate()
        assert (child.wait(), listing()) == (143, ["a.png"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.png a.png -o b.png", "need a folder"),
        ("a.png -o b.xyz", "no format has the suffix"),
        ("a.png -o b.png --format tiff", "not the name of a tiff"),
        ("a.png -o b.png --format jpx", "not one of png, tiff"),
        ("a.png -o b.png --sensitivity 0", "sensitivity must be"),
        ("a.png -o b.png --save-mask b.png", "different places"),
        ("a.png -o b.png --overwrite --skip-existing", "cannot go with"),
    ],
)
def test_bad_usage(arguments, cause):
    result = run("denoise", *arguments.split())
    assert (result.exit_code, listing()) == (2, ["a.png"])
    assert cause in result.stderr


def test_a_terminal_gets_a_progress_bar():
    Path("[red]a.png").write_bytes(PNG)
    master, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "denoise", "a.png", "[red]a.png", "-o", "out"], stderr=terminal
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(master, 4096):
                shown += piece
    os.close(master)
    assert b"100%" in shown
    assert b"2/2 [red]a.png" in shown


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [("--version", unsalt.__version__), ("--help", "doctor"), ("denoise --help", "--polarity")],
)
def test_help_loads_nothing_heavy(arguments, answer):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    assert answer in done.stdout
    assert not {"numba", "cupy", "scipy", "fastapi"} & set(done.stderr.split())


def test_doctor():
    lines = run("doctor").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["cuda", "cpu", "numpy", "auto"]
    assert lines[1] == "cpu    works"


@pytest.mark.parametrize(
    ("command", "variable", "value"),
    [
        ("serve", "UNSALT_QUEUE_DEPTH", "0"),
        ("serve", "UNSALT_BACKEND", "tpu"),
        ("serve", "UNSALT_TIMEOUT_SECONDS", "inf"),
        ("serve", "UNSALT_API_KEYS", " , "),
        ("serve", "UNSALT_JOB_FOLDER", "a.png/jobs"),
        ("serve", "UNSALT_BROKER_URL", "amqp://user:secret@127.0.0.1"),
        ("worker", "UNSALT_BROKER_URL", ""),
    ],
)
def test_a_bad_setting_stops_start_up_and_is_named(command, variable, value, monkeypatch):
    monkeypatch.setattr("unsalt_service.logs.configure", lambda _: None)
    result = run(command, env={variable: value})
    assert result.exit_code == 2
    assert variable in result.stderr
    assert "secret" not in result.stderr
