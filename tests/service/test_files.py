"""What comes back differs from what was sent only in the repaired pixels."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageSequence

import unsalt
from tests.service import samples
from tests.service.harness import NOISY, decoded, encoded
from tests.service.samples import RGB, SAMPLES, npy, tiff
from tests.support import picture, psnr
from unsalt_service import files
from unsalt_service.files.formats import sniff
from unsalt_service.problems import Problem
from unsalt_service.settings import Settings
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import perform

LIMITS = Settings()
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def through(*arguments, **options):
    return samples.through(*arguments, **options).image


def untouched(data, format=None):
    """Decoded and encoded again. The service itself would hand such a file back as it is."""
    files.inspect(data, LIMITS)
    return files.write(files.read(data), (format,))[1]


def frames(data, mode=None):
    with Image.open(io.BytesIO(data)) as image:
        return [np.array(f.convert(mode) if mode else f) for f in ImageSequence.Iterator(image)]


def by_pypng(data):
    """RGBA from 0 to 1."""
    reader = png.Reader(bytes=data)
    reader.preamble()
    reader.sbit = None  # it would rescale by this hint
    width, height, rows, info = reader.asDirect()
    pixels = np.array(list(rows), float).reshape(height, width, -1) / (2 ** info["bitdepth"] - 1)
    colours = pixels[..., [0, 0, 0] if info["greyscale"] else [0, 1, 2]]
    return np.dstack([colours, pixels[..., -1] if info["alpha"] else np.ones((height, width))])


def test_pngsuite(data):
    paths = sorted((data / "formats" / "png").glob("*.png"))
    assert len(paths) == 161
    for path in paths:
        sent = path.read_bytes()
        back = untouched(sent)
        assert np.allclose(by_pypng(back), by_pypng(sent), atol=1e-9), path.name
        if sent[25] != 3:
            assert back[24:26] == sent[24:26], path.name
        kept = {b"gAMA", b"cHRM", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"tIME", b"eXIf", b"sPLT"}
        before, after = (
            [c for c in png.Reader(bytes=f).chunks() if c[0] in kept] for f in (sent, back)
        )
        assert after == before, path.name
        assert through(sent)[0] == "png"


def test_libtiffs_files_and_exif_photographs(data):
    for path in [*(data / "formats" / "tiff").iterdir(), *(data / "formats" / "exif").iterdir()]:
        sent = path.read_bytes()
        back = untouched(sent)
        through(sent)
        if path.suffix in (".pgm", ".ppm"):
            assert back == sent
        elif path.suffix == ".jpg":
            assert np.array_equal(decoded(back), decoded(sent))
            assert Image.open(io.BytesIO(back)).getexif() == Image.open(io.BytesIO(sent)).getexif()
        else:
            with (
                tifffile.TiffFile(io.BytesIO(sent)) as old,
                tifffile.TiffFile(io.BytesIO(back)) as new,
            ):
                for a, b in zip(old.pages, new.pages, strict=True):
                    pixels = a.asarray() if a.colormap is None else a.colormap.T[a.asarray()]
                    assert np.array_equal(b.asarray(), pixels), path.name
                    assert (b.description, b.extrasamples) == (a.description, a.extrasamples)
                    assert b.photometric == (2 if a.photometric in (3, 6) else a.photometric)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">", "compression": "lzw"},
        {"bigtiff": True, "tile": (16, 32), "compression": "zlib"},
        {"planarconfig": "separate", "compression": "packbits", "rowsperstrip": 7},
        {"compression": "zstd", "byteorder": ">", "bigtiff": True},
    ],
)
def test_tiff_keeps_its_layout(dtype, layout):
    noisy = unsalt.add_noise((RGB // 2).astype(dtype), 0.3, values=(0, 127), seed=0)
    arrange = (lambda a: np.moveaxis(a, 2, 0)) if "planarconfig" in layout else (lambda a: a)
    sent = tiff(arrange(noisy), photometric="rgb", **layout)
    with (
        tifffile.TiffFile(io.BytesIO(sent)) as old,
        tifffile.TiffFile(io.BytesIO(through(sent)[1])) as new,
    ):
        assert np.array_equal(new.asarray(), arrange(unsalt.denoise(noisy)))
        assert (new.byteorder, new.is_bigtiff) == (old.byteorder, old.is_bigtiff)
        for name in ("dtype", "compression", "planarconfig", "tile", "rowsperstrip", "description"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


@pytest.mark.parametrize(
    "kind",
    [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {"truncate": True}],
)
def test_stacks_keep_their_metadata_and_every_frame(kind):
    noisy = unsalt.add_noise(
        np.broadcast_to(picture(), (2, 3, 64, 96)).astype(np.uint16), 0.3, seed=0
    )
    labels = {"Labels": list("abcdef"), "unit": "um"} if "imagej" in kind else {}
    sent = tiff(
        noisy,
        photometric="minisblack",
        metadata={"axes": "ZCYX", **labels},
        resolution=(2.5, 4),
        **kind,
    )
    with (
        tifffile.TiffFile(io.BytesIO(sent)) as old,
        tifffile.TiffFile(io.BytesIO(through(sent)[1])) as new,
    ):
        in_order = unsalt.denoise(noisy.reshape(6, 64, 96))
        assert np.array_equal(new.asarray(), in_order.reshape(noisy.shape))
        assert new.series[0].axes == "ZCYX"
        assert (new.imagej_metadata, new.ome_metadata) == (old.imagej_metadata, old.ome_metadata)
        assert new.pages[0].resolution == old.pages[0].resolution
        assert "imagej" not in kind or new.series[0].dataoffset is not None


def test_pages_of_different_kinds_and_a_pyramid():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(NOISY, subifds=1, metadata=None, description="first µ".encode())
        writer.write(NOISY[::2, ::2], subfiletype=1, metadata=None)
        writer.write(RGB.astype(np.float32), photometric="rgb", metadata=None, description="second")
    with tifffile.TiffFile(io.BytesIO(through(file.getvalue())[1])) as back:
        assert [page.description for page in back.pages] == ["first µ", "second"]
        assert np.array_equal(back.pages[0].pages[0].asarray(), unsalt.denoise(NOISY[::2, ::2]))
        assert np.array_equal(back.pages[1].asarray(), RGB)


def test_min_is_white_stays_so_and_converts_to_what_it_shows():
    sent = tiff(picture(), photometric="miniswhite")
    assert np.array_equal(tifffile.imread(io.BytesIO(untouched(sent))), picture())
    assert np.array_equal(decoded(untouched(sent, "png")), 255 - picture())


@pytest.mark.parametrize("bits", [2, 4, 12])
def test_packed_tiff(bits):
    pixels = picture() >> (8 - bits) if bits < 8 else picture().astype(np.uint16) << 4
    with tifffile.TiffFile(io.BytesIO(untouched(tiff(pixels, bitspersample=bits)))) as back:
        assert back.pages[0].bitspersample == bits
        assert np.array_equal(back.asarray(), pixels)


@pytest.mark.parametrize(
    "entry", [(338, 3, 1, 999), (338, 3, 0, 0), (338, 3, 2, 0x10001), (337, 3, 1, 0)]
)
def test_an_invalid_extra_samples_tag_is_taken_for_alpha(entry):
    sent = tiff(np.dstack([NOISY, NOISY]), photometric="minisblack", extrasamples=[2])
    broken = sent.replace(struct.pack("<HHII", 338, 3, 1, 2), struct.pack("<HHII", *entry))
    assert broken != sent
    assert np.array_equal(decoded(through(broken)[1]), np.dstack([unsalt.denoise(NOISY), NOISY]))


def test_extra_samples_that_are_not_alpha_are_filtered():
    noisy = np.dstack([NOISY] * 5)
    sent = tiff(noisy, photometric="minisblack", planarconfig="contig")
    assert np.array_equal(
        tifffile.imread(io.BytesIO(through(sent)[1])), unsalt.denoise(noisy, channel_axis=-1)
    )


@pytest.mark.parametrize(
    "write",
    [
        encoded,
        lambda a: encoded(a, "TIFF"),
        lambda a: encoded(a, "WEBP", lossless=True, exact=True),
        imagecodecs.bmp_encode,
    ],
)
def test_alpha_passes_through(write):
    noisy = unsalt.add_noise(RGB, 0.3, seed=0)
    back = decoded(through(bytes(write(np.dstack([noisy, NOISY]))))[1])
    assert np.array_equal(back, np.dstack([unsalt.denoise(noisy), NOISY]))


def test_16_bit_interlaced_rgb_png():
    noisy, file = unsalt.add_noise(RGB * np.uint16(250) + 3, 0.4, seed=0), io.BytesIO()
    png.Writer(96, 64, greyscale=False, bitdepth=16, interlace=True).write(
        file, noisy.reshape(64, -1).tolist()
    )
    back = by_pypng(through(file.getvalue())[1])
    assert np.array_equal((back[..., :3] * 65535).round(), unsalt.denoise(noisy))


def test_a_repair_does_not_change_what_a_colour_key_hides():
    back = frames(through(encoded(NOISY, transparency=0))[1], "LA")[0]
    assert np.array_equal(back, np.dstack([unsalt.denoise(NOISY), (NOISY != 0) * 255]))


@pytest.mark.parametrize("format", ["PNG", "GIF", "BMP", "TIFF"])
def test_a_palette_is_expanded_and_not_filtered_as_indices(format):
    order = np.random.default_rng(0).permutation(256).astype(np.uint8)
    image = Image.fromarray(np.argsort(order).astype(np.uint8)[NOISY])
    image.putpalette(order.repeat(3).tobytes())
    name, back = through(encoded(image, format))
    assert name == format.lower()
    assert psnr(frames(back, "L")[0], picture()) > 32


@pytest.mark.parametrize(
    ("format", "options"),
    [("PNG", {}), ("BMP", {}), ("PPM", {}), ("TIFF", {"compression": "group4"})],
)
def test_bilevel_comes_back_bilevel(format, options):
    clean = picture(200, 200) > 120
    back = decoded(through(encoded(unsalt.add_noise(clean, 0.1, seed=0), format, **options))[1])
    assert back.dtype == bool
    assert (back != clean).mean() < 0.01


@pytest.mark.parametrize("mode", ["L", "P"])
def test_two_colours_stay_two_colours(mode):
    image = Image.fromarray(unsalt.add_noise(picture(200, 200) > 120, 0.1, seed=0) * np.uint8(255))
    if mode == "P":
        image.putpalette([20, 30, 90] * 255 + [250, 240, 200])
    back = frames(through(encoded(image))[1], "RGB")[0]
    assert len(np.unique(back.reshape(-1, 3), axis=0)) == 2
    assert (back != np.array(image.convert("RGB"))).any(-1).mean() > 0.03


@pytest.mark.parametrize("source", ["PNG", "JPEG", "TIFF", "WEBP"])
@pytest.mark.parametrize("target", ["png", "tiff", "jpeg", "webp"])
def test_profile_exif_and_resolution_travel(source, target):
    exif = Image.Exif()
    exif.update({274: 3, 271: "Maker", 0x8769: {0x9003: "2020:01:02 03:04:05"}, 0x8825: {1: "N"}})
    sent = encoded(RGB, source, icc_profile=PROFILE, exif=exif.tobytes(), dpi=(300, 300))
    with Image.open(io.BytesIO(untouched(sent, target))) as back:
        found = back.getexif()
        assert (found[274], found[271]) == (3, "Maker")
        assert found.get_ifd(0x8769)[0x9003] == "2020:01:02 03:04:05"
        assert found.get_ifd(0x8825)[1] == "N"
        assert back.info["icc_profile"] == PROFILE
        if "WEBP" not in (source, target.upper()):
            assert list(map(float, back.info["dpi"])) == pytest.approx([300, 300], abs=0.01)


def test_exif_in_a_big_endian_bigtiff():
    exif = Image.Exif()
    exif[0x8769] = {0x9003: "2020:01:02 03:04:05"}
    document = files.read(tiff(NOISY, bigtiff=True, byteorder=">"))
    document.pages[0].metadata.exif = exif.tobytes()[6:]
    with tifffile.TiffFile(io.BytesIO(untouched(files.write(document)[1]))) as back:
        assert back.pages[0].tags["ExifTag"].value["DateTimeOriginal"] == "2020:01:02 03:04:05"


def test_lossy_comes_back_as_png_and_cmyk_as_tiff():
    for format in ("JPEG", "WEBP"):
        assert through(encoded(RGB, format))[0] == "png"
    sent = encoded(Image.fromarray(RGB).convert("CMYK"), "JPEG")
    with Image.open(io.BytesIO(untouched(sent))) as back:
        assert (back.format, back.mode) == ("TIFF", "CMYK")
        assert np.array_equal(back, decoded(sent))


@pytest.fixture(params=[RGB[::-1], RGB[::2, ::2]], ids=["same size", "smaller"])
def mpo(request):
    return encoded(RGB, "MPO", save_all=True, append_images=[Image.fromarray(request.param)])


def test_mpo_keeps_every_picture(mpo):
    found, back = through(mpo, values=())
    assert found == "tiff"
    for ours, theirs in zip(frames(back), frames(mpo), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("format", ["png", "jpeg", "bmp", "webp"])
def test_a_format_for_one_picture_gets_the_primary_one(mpo, format):
    (back,), primary = frames(untouched(mpo, format)), frames(mpo)[0]
    assert psnr(back, primary) > 40 if format == "jpeg" else np.array_equal(back, primary)


def test_masks_go_with_the_primary_picture(mpo):
    bad = np.eye(64, 96, dtype=bool)
    order = Order(unsalt.Options(values=()), "mask", ("png",))
    (back,) = frames(perform(Inputs(mpo, encoded(bad)), order).mask[1])
    assert np.array_equal(back.all(-1), bad)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_in_which_nothing_changes_comes_back_byte_for_byte(name):
    sent = SAMPLES[name]
    assert through(sent, sniff(sent), values=()) == (sniff(sent), sent)
    assert (through(sent, values=())[1] == sent) != (name in ("jpeg", "mpo", "webp"))


def test_a_file_comes_back_as_it_is_only_if_no_repair_changed_it():
    flat, bad = np.full((64, 96), 7, np.uint8), encoded(np.eye(64, 96, dtype=bool))
    assert through(encoded(flat), mask=bad)[1] == encoded(flat)
    sent = tiff(np.stack([NOISY, picture()]), metadata=None)
    assert np.array_equal(frames(through(sent)[1]), [unsalt.denoise(NOISY), picture()])


@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("GIF", {}),
        ("PNG", {}),
        ("PNG", {"blend": 1, "disposal": [0, 2, 1]}),
        ("WEBP", {"lossless": True}),
    ],
)
@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_animations_keep_frames_and_timing(format, options, mode):
    shots = [np.dstack([picture()] * 3 + [np.full((64, 96), 255, np.uint8)]) for _ in range(3)]
    for number, shot in enumerate(shots):
        shot[:4], shot[20 : 30 + number, 40:50, :3] = 0, 40 * number
    first, *rest = (Image.fromarray(shot).convert(mode) for shot in shots)
    sent = encoded(
        first, format, save_all=True, append_images=rest, duration=[50, 70, 90], loop=3, **options
    )
    back = untouched(sent)
    for ours, theirs in zip(frames(back, "RGBA"), frames(sent, "RGBA"), strict=True):
        assert np.array_equal(ours * (ours[..., 3:] > 0), theirs * (theirs[..., 3:] > 0))
    with Image.open(io.BytesIO(back)) as image:
        assert (image.format, image.info["loop"]) == (format, 3)
        assert [frame.copy().info["duration"] for frame in ImageSequence.Iterator(image)] == [
            50,
            70,
            90,
        ]


@pytest.mark.parametrize("format", ["png", "gif", "webp", "pnm", "npy"])
def test_identical_frames_are_not_merged(format):
    back = untouched(tiff(np.stack([picture()] * 5)), format)
    assert len(files.read(back).frames) == 5


@pytest.mark.parametrize(
    ("sent", "values"),
    [
        (b"P1\n# note\n3 1\n010\n", [255, 0, 255]),
        (b"P2\r\n3 1\r\n15\r\n0 5 # note\r\n15", [0, 85, 255]),
        (b"P3 1 1 1023 1 2 1000\n", [1, 2, 1000]),
        (b"P5\r\n3 1\r\n255\r\n\x01\x02\x03", [1, 2, 3]),
        (b"P5 2 1 255\n\n\x20", [10, 32]),
        (b"P5 1 1 4095\n\x0f\x00P5 1 1 4095\n\x00\x07", [3840, 7]),
    ],
)
def test_pnm(sent, values):
    for data in (sent, untouched(sent)):
        assert np.ravel(files.read(data).frames).tolist() == values
    assert untouched(sent)[:12] == sent[:12] or sent.startswith(b"P3")


@pytest.mark.parametrize(
    "array",
    [
        NOISY,
        np.asfortranarray(np.dstack([NOISY] * 4).astype(">f8")),
        np.stack([[NOISY.astype(np.int32)] * 2] * 3),
    ],
)
def test_npy(array):
    back = np.load(io.BytesIO(through(npy(array))[1]))
    assert (back.dtype, back.flags.f_contiguous) == (array.dtype, array.flags.f_contiguous)
    assert np.array_equal(back, unsalt.denoise(array))


def test_npy_with_a_channel_axis():
    result = perform(
        Inputs(*[npy(np.stack([a] * 2)) for a in (NOISY, NOISY == 0)]), Order(channel_axis=0)
    )
    assert [plane["channel"] for plane in result.report["planes"]] == [0, 1]
    assert np.load(io.BytesIO(result.image[1])).shape == (2, 64, 96)


@pytest.mark.parametrize(
    ("sent", "format", "cause"),
    [
        (npy(np.array([[{}]])), None, "pickled objects"),
        (tiff(NOISY.astype(np.float32)), "png", "PNG cannot hold float32 grey"),
        (tiff(np.stack([NOISY] * 5)), "jpeg", "JPEG cannot hold 5 frames"),
        (encoded(np.dstack([NOISY] * 4)), "jpeg", "with alpha"),
        (encoded(np.dstack([NOISY] * 4)), "gif", "partial transparency"),
        (encoded(RGB), "gif", "colours"),
        (encoded(NOISY.astype(np.uint16)), "webp", "uint16"),
        (tiff(np.dstack([NOISY] * 4), photometric="separated"), "png", "cmyk"),
        (b"P2 2 1 9 1 10", None, "above its stated 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nothing_is_truncated_to_fit(sent, format, cause):
    with pytest.raises(Problem, match=cause):
        untouched(sent, format)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_cut_anywhere_is_refused_or_whole(name):
    sent = SAMPLES[name]
    whole = files.read(sent).frames
    for length in {*range(0, len(sent), len(sent) // 60), *range(len(sent) - 20, len(sent))}:
        try:
            files.inspect(sent[:length])
            found = files.read(sent[:length]).frames
        except Problem as problem:
            assert problem.status in (400, 415), length  # noqa: PT017
        else:
            assert len(found) == len(whole), length
            assert all(map(np.array_equal, found, whole)), length


def test_a_png_with_a_damaged_checksum_is_refused():
    sent = bytearray(encoded(NOISY))
    sent[len(sent) // 2] ^= 1
    with pytest.raises(Problem, match="damaged"):
        untouched(bytes(sent))


def test_a_png_with_too_few_rows_is_refused():
    header = struct.pack(">IIBBxxx", 96, 65, 8, 0)
    sent = encoded(NOISY)
    with pytest.raises(Problem, match="truncated"):
        untouched(sent[:16] + header + zlib.crc32(b"IHDR" + header).to_bytes(4) + sent[33:])


def test_a_jpeg_that_ends_early_is_refused_but_a_grey_one_is_not():
    sent = encoded(RGB, "JPEG")
    with pytest.raises(Problem, match="truncated"):
        untouched(sent[: len(sent) // 2] + b"\xff\xd9")
    assert (decoded(untouched(encoded(np.full((40, 40), 128, np.uint8), "JPEG"))) == 128).all()


def test_a_boolean_tiff_mask_means_what_it_stores():
    """tifffile marks booleans as min-is-white."""
    bad = np.eye(64, 96, dtype=bool)
    assert perform(Inputs(encoded(picture()), tiff(bad)), Order()).report["count"] == 64


@pytest.mark.parametrize("kind", [{}, {"imagej": True}])
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_one_page_copied_out_of_a_stack(kind, compression):
    with Image.open(io.BytesIO(tiff(np.stack([picture()] * 5), **kind))) as stack:
        sent = encoded(stack, "TIFF", compression=compression, description=stack.tag_v2[270])
    assert np.array_equal(tifffile.imread(io.BytesIO(untouched(sent))), picture())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_display_table_stays_one(dtype):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    stack = np.stack([NOISY] * 2).astype(dtype)
    sent = tiff(stack, imagej=True, colormap=green, metadata={"axes": "ZYX", "spacing": 2.0})
    with tifffile.TiffFile(io.BytesIO(through(sent)[1])) as back:
        assert np.array_equal(back.asarray(), unsalt.denoise(stack))
        assert np.array_equal(back.pages[0].colormap, green)
        assert back.imagej_metadata["spacing"] == 2


@pytest.mark.parametrize(
    "sent",
    [b"P2 3 1 15 15 4 15", tiff(np.array([[15, 4, 15]], np.uint8), photometric="miniswhite")],
)
def test_values_are_those_that_the_file_stores(sent):
    report = perform(Inputs(sent), Order(unsalt.Options(values=(15,)))).report
    assert (report["count"], report["values"]) == (2, (15,))


def test_a_blank_page_does_not_cost_the_others():
    back = through(tiff(np.stack([NOISY * 0, NOISY]), metadata=None), values=(0, 255))[1]
    assert np.array_equal(tifffile.imread(io.BytesIO(back)), [NOISY * 0, unsalt.denoise(NOISY)])
