"""A FITS file comes back whole, as astropy reads it."""

import gzip
import io

import numpy as np
import pytest
import tifffile
from astropy.io import fits as astropy
from astropy.io.fits import BinTableHDU, CompImageHDU, ImageHDU, PrimaryHDU

import unsalt
from tests.service.harness import NOISY, PNG, refusal
from tests.service.samples import RGB, fits, npy, through, tiff
from tests.support import picture
from unsalt_service import files
from unsalt_service.files import volumes
from unsalt_service.files.fits import tiles
from unsalt_service.problems import Problem, TooLarge
from unsalt_service.settings import Settings

BAD = np.eye(64, 96, dtype=bool)
CUBE = np.stack([np.where(BAD, 0, picture() // 2 + n) for n in range(1, 6)])


def units(data, **options):
    with astropy.open(io.BytesIO(data), lazy_load_hdus=False, **options) as found:
        return [(unit.header, unit.data) for unit in found]


def repaired(data, **options):
    """Where `BAD` says, so that nothing here depends on the detector."""
    return through(data, mask=npy(BAD), values=(), **options).image[1]


def expected(pixels, **options):
    return unsalt.denoise(pixels, mask=BAD, values=(), channel_axis=None, **options)


def cards(header):
    return [card.image for card in header.cards if "unsalt" not in card.image]


def test_real_files(data):
    paths = sorted((data / "formats" / "fits").iterdir())
    assert len(paths) == 4
    for path in paths:
        sent = path.read_bytes()
        before = units(sent)
        shape = next(pixels.shape for _, pixels in before if pixels is not None)
        bad = np.eye(*shape, dtype=bool)
        back = units(through(sent, mask=npy(bad), values=()).image[1])
        for (old, pixels), (new, result) in zip(before, back, strict=True):
            science = pixels is not None and old.get("EXTNAME", "SCI") == "SCI"
            wanted = unsalt.restore(pixels, bad) if science else pixels
            assert np.array_equal(result, wanted), path.name
            assert cards(new) == cards(old)
            assert ("unsalt" in str(new.get("HISTORY"))) == (not np.array_equal(result, pixels))


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_every_type_with_its_checksums(dtype):
    cube = np.stack([CUBE[:2], CUBE[2:4]]).astype(dtype)
    back = repaired(fits(cube, checksum=True))
    with astropy.open(io.BytesIO(back)) as (unit,):
        assert (unit.verify_checksum(), unit.verify_datasum()) == (1, 1)
        assert unit.data.dtype.newbyteorder("=") == dtype
        assert np.array_equal(unit.data, expected(cube))


@pytest.mark.parametrize("factor", [0.25, -2])
def test_scaled_data_and_blanks(factor):
    stored = CUBE[0].astype(np.int16)
    stored[:9, :20] = -99
    unit = PrimaryHDU(stored)
    unit.header.update(BSCALE=factor, BZERO=1000, BLANK=-99)
    sent = fits(unit)
    ((_, before),), ((_, after),) = units(sent), units(repaired(sent))
    assert np.array_equal(np.isnan(after), stored == -99)
    assert np.array_equal(after[~BAD], before[~BAD], equal_nan=True)
    truth = (picture() // 2 + 1.0) * factor + 1000
    assert np.nanmax(abs(after - truth)) < 8 * abs(factor)
    assert not np.isnan(units(repaired(sent, nan="repair"))[0][1]).any()
    converted = tifffile.imread(io.BytesIO(repaired(sent, format="tiff")))
    assert np.array_equal(converted, after, equal_nan=True)
    report = through(sent, values=(1000,)).report
    assert (report["values"], report["count"]) == ((1000,), (stored == 0).sum())


def test_a_repair_never_becomes_a_blank():
    unit = PrimaryHDU(np.where(np.tri(*BAD.shape), 0, 100).astype(np.int16))
    unit.header["BLANK"] = int(unsalt.restore(unit.data, BAD)[30, 30])
    assert unit.header["BLANK"] not in unit.data
    assert not np.isnan(units(repaired(fits(unit)))[0][1]).any()


def test_nan_stays_unless_asked():
    pixels = np.stack([np.where(BAD, np.nan, picture()), np.full(BAD.shape, np.nan)]).astype("f4")
    sent = fits(pixels)
    assert through(sent, values=()).image[1] == sent
    assert through(npy(pixels), values=(), nan="keep").image[1] == npy(pixels)
    assert not np.isnan(units(through(sent, values=(), nan="repair").image[1])[0][1][0]).any()
    assert not np.isnan(np.load(io.BytesIO(through(npy(pixels), values=()).image[1]))[0]).any()


@pytest.fixture(scope="module")
def extensions():
    names = ["CCD1", "ERR", "VAR_POISSON", "DQ", "MASK", "CCD1", "CCD2.WHT"]
    images = [ImageHDU(CUBE[0], name=name, ver=n) for n, name in enumerate(names, 1)]
    table = BinTableHDU.from_columns([astropy.Column("x", "PJ()", array=[[1], [2, 3]])])
    return fits(PrimaryHDU(), *images, table, ImageHDU(np.arange(9)), checksum=True)


@pytest.mark.parametrize(
    ("dataset", "filtered"),
    [((), [1, 6]), (("err", "4"), [2, 4]), (("CCD1, 6",), [6]), (("ccd1", "1"), [1, 6])],
)
def test_only_the_science_or_the_chosen_images_change(extensions, dataset, filtered):
    back = repaired(extensions, dataset=dataset)
    with astropy.open(io.BytesIO(extensions)) as old, astropy.open(io.BytesIO(back)) as new:
        for number, pair in enumerate(zip(old, new, strict=True)):
            a, b = (
                data[(at := unit.fileinfo())["hdrLoc"] : at["datLoc"] + at["datSpan"]]
                for data, unit in zip((extensions, back), pair, strict=True)
            )
            assert (a != b) == (number in filtered)
            assert pair[1].verify_checksum() == 1
        assert np.array_equal(new[filtered[0]].data, expected(CUBE[0]))


def test_an_unknown_extension_gets_the_candidates(client, extensions):
    response = client.post("/denoise?dataset=SCI", content=extensions)
    assert "no image named 'SCI'; set dataset to one of 'CCD1,1'" in refusal(response, 422)
    assert len(response.json()["candidates"]) == 7
    assert "is for FITS and HDF5" in refusal(client.post("/detect?dataset=1", content=PNG), 422)


@pytest.mark.parametrize(
    ("dtype", "how", "kept"),
    [
        ("u2", {"compression_type": "RICE_1"}, True),
        ("i4", {"compression_type": "GZIP_1", "tile_shape": (2, 20, 50)}, True),
        ("i2", {"compression_type": "HCOMPRESS_1", "tile_shape": (1, 32, 32)}, True),
        ("i2", {"compression_type": "HCOMPRESS_1", "hcomp_scale": 4}, True),
        ("i2", {"compression_type": "PLIO_1"}, True),
        ("u1", {"compression_type": "NOCOMPRESS"}, True),
        ("f8", {"compression_type": "GZIP_2", "quantize_level": 0}, True),
        ("f4", {"compression_type": "RICE_1", "quantize_method": 1, "dither_seed": 9990}, False),
        ("f4", {"compression_type": "RICE_1", "quantize_method": -1}, False),
    ],
)
def test_tile_compression_loses_nothing_more(monkeypatch, unisolated, dtype, how, kept):
    monkeypatch.setattr(volumes, "LEAST_SLAB_BYTES", 1)
    monkeypatch.setattr(tiles, "MOST_SHORT_BYTES", 3 * CUBE.size)  # wide types get long pointers
    cube = CUBE.astype(dtype)
    if cube.dtype.kind == "f":
        cube += np.random.default_rng(0).normal(size=cube.shape)
        cube[1, 30], cube[2, 5, 50] = 7, np.nan  # a flat tile is stored in another column
    unit = CompImageHDU(cube, astropy.Header({"OBJECT": "M31"}), **how)
    sent = fits(PrimaryHDU(), unit, ImageHDU(CUBE, name="DQ"), checksum=True)
    back = repaired(sent)
    _, (header, pixels), (_, flags) = units(back)
    assert np.array_equal(pixels, expected(units(sent)[1][1], nan="keep"), equal_nan=True)
    assert (header["OBJECT"], "unsalt" in header["HISTORY"][0]) == ("M31", True)
    assert np.array_equal(flags, CUBE)
    with astropy.open(io.BytesIO(back), disable_image_compression=True) as found:
        found.verify("exception")
        assert found[1].verify_checksum() == 1
        assert found[1].header["ZCMPTYPE"] == (how["compression_type"] if kept else "GZIP_2")


def test_the_sum_of_a_compressed_image_is_renewed():
    (unit := CompImageHDU(CUBE.astype("i2"))).add_checksum()
    back = repaired(fits(PrimaryHDU(), unit, checksum=True))
    header = units(back, disable_image_compression=True)[1][0]
    assert int(header["ZDATASUM"]) == ImageHDU(units(back)[1][1]).add_datasum()


def test_gzip_stays_gzip():
    assert gzip.decompress(repaired(gzip.compress(fits(CUBE)))) == repaired(fits(CUBE))


def test_odd_cards_and_missing_padding_are_no_fault():
    odd = b"date-obs= 1/2/98 \xb0".ljust(80)
    sent = fits(CUBE[0]).replace(b"END".ljust(160), odd + b"END".ljust(80))
    assert odd in repaired(sent[: 2880 + CUBE[0].size])


@pytest.mark.parametrize("pixels", [CUBE.astype("u2"), CUBE[0].astype("f2"), RGB])
def test_other_formats_become_fits(pixels):
    back = through(npy(pixels), format="fits", values=()).image[1]
    assert np.array_equal(units(back)[0][1], np.moveaxis(pixels, 2, 0) if pixels is RGB else pixels)


def test_pages_become_a_cube():
    back = through(tiff(CUBE, metadata=None), format="fits", values=()).image[1]
    assert np.array_equal(units(back)[0][1], CUBE)


def test_limits_come_from_the_headers():
    huge = fits(NOISY)[:2880].replace(b"   96", b"60000").replace(b"   64", b"60000")
    with pytest.raises(TooLarge, match="UNSALT_MAX_SAMPLES"):
        files.inspect(huge, Settings())
    with pytest.raises(Problem, match="truncated"):
        files.inspect(huge)
    for tail in (fits(PrimaryHDU(), ImageHDU(np.zeros(10**6)))[2880:], bytes(8 * 10**6)):
        with pytest.raises(TooLarge, match=r"unpacked size.*UNSALT_MAX_BODY_BYTES"):
            files.inspect(gzip.compress(fits(NOISY) + tail), Settings(max_body_bytes=10**6))
