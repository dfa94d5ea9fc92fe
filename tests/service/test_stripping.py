"""`strip_metadata` leaves nothing that tells of a picture, and all that is needed to show it."""

import io

import numpy as np
import pytest
from PIL import Image, ImageCms, PngImagePlugin
from PIL.ExifTags import IFD

import unsalt
from tests.service.floods import segment
from tests.service.harness import decoded, encoded, refusal
from tests.service.samples import RGB, SAMPLES
from tests.service.test_jobs import result, submit
from unsalt_service import files

SECRET = "51 Elm Street"
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = f"<x:xmpmeta>{SECRET}</x:xmpmeta>".encode()
FILES = ["PNG", "TIFF", "WEBP", "JPEG", "MPO"]
KEEP, REPAIR = "values=1", "values=0,255"
NOISY = unsalt.add_noise(RGB, 0.2, seed=0)


def tagged(format, pixels=RGB, **options):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif.update({274: 6, 315: SECRET, IFD.GPSInfo: {1: "N", 18: SECRET}})
    exif[IFD.Exif] = {0xA001: 1, 0xA430: SECRET}
    text.add_text("Comment", SECRET)
    options |= {
        "PNG": {"pnginfo": text},
        "TIFF": {"description": SECRET},
        "WEBP": {"lossless": True},
        "JPEG": {"comment": SECRET},
        "MPO": {"save_all": True, "append_images": [Image.fromarray(pixels)]},
    }[format]
    return encoded(pixels, format, exif=exif.tobytes(), icc_profile=ICC, xmp=XMP, **options)


def stripped(client, sent, query=""):
    return client.post(f"/denoise?strip_metadata=true&{query}", content=sent)


@pytest.mark.parametrize("work", [KEEP, REPAIR])
@pytest.mark.parametrize("format", ["", "png", "tiff", "webp", "jpeg"])
@pytest.mark.parametrize("source", FILES)
def test_only_orientation_and_colour_stay(client, source, format, work):
    sent = tagged(source, NOISY if work == REPAIR else RGB)
    query = work + f"&format={format}" * bool(format)
    plain = client.post(f"/denoise?{query}", content=sent)
    bare = stripped(client, sent, query).content
    assert (plain.headers["x-unsalt-density"] == "0") == (work != REPAIR)
    assert SECRET.encode() in plain.content
    assert SECRET.encode() not in bare
    assert np.array_equal(decoded(bare), decoded(plain.content))
    with Image.open(io.BytesIO(bare)) as image:
        exif = image.getexif()
        assert (exif[274], exif.get_ifd(IFD.GPSInfo), image.info["icc_profile"]) == (6, {}, ICC)
        assert exif.get_ifd(IFD.Exif) == {0xA001: 1}


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_an_unchanged_jpeg_is_not_coded_again_and_loses_what_follows_it(client, options):
    sent = tagged("JPEG", RGB, **options)
    sent = sent[:-2] + segment(0xED, SECRET.encode()) + sent[-2:] + SECRET.encode()
    bare = stripped(client, sent, f"{KEEP}&format=jpeg").content
    assert SECRET.encode() not in bare
    assert np.array_equal(decoded(bare), decoded(sent))


def test_a_cameras_mark_for_adobe_rgb_and_an_orientation_in_xmp_stay(client):
    exif = Image.Exif()
    exif[IFD.Exif] = {0xA001: 65535, IFD.Interop: {1: "R03"}}
    sent = encoded(RGB, "JPEG", exif=exif.tobytes(), xmp=b'<a tiff:Orientation="8"/>')
    with Image.open(io.BytesIO(stripped(client, sent).content)) as image:
        assert (image.getexif()[274], image.getexif().get_ifd(IFD.Interop)) == (8, {1: "R03"})


@pytest.mark.parametrize(
    "sent",
    [
        f"P2 #{SECRET}\n2 2\n255#{SECRET}\n5 6 #{SECRET}\n7 8".encode(),
        encoded(RGB, "GIF", comment=SECRET),
        encoded(RGB, "BMP") + SECRET.encode(),
        *(SAMPLES[name] + SECRET.encode() for name in ("npy", "apng", "palette png", "imagej")),
    ],
    ids=range(7),
)
def test_the_other_formats_keep_their_pixels(client, sent):
    bare = stripped(client, sent, KEEP).content
    assert SECRET.encode() not in bare
    assert np.array_equal(files.read(bare).frames, files.read(sent).frames)


@pytest.mark.parametrize("name", ["fits", "hdf5"])
def test_science_files_are_never_passed_on_with_their_headers(client, name):
    assert "ask for another format" in refusal(stripped(client, SAMPLES[name]), 422)
    assert stripped(client, SAMPLES[name], "format=tiff").content.startswith(b"II")


def test_a_job_strips_too(client):
    job = submit(client, "?strip_metadata=true", content=tagged("PNG"))
    assert result(client, job) == stripped(client, tagged("PNG")).content
