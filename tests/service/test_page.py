"""The page and the API docs in a real browser. Screenshots land in the tests' temporary folder."""

import base64
import gzip
import shutil

import numpy as np
import pytest
import tifffile
from playwright.sync_api import expect, sync_playwright
from scipy import ndimage

import unsalt
from tests.service.harness import NOISY, PNG, decoded, encoded, in_thread
from tests.service.samples import MOSAIC, fits, hdf5, tiff
from tests.support import picture, psnr, require

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--no-sandbox"])


@pytest.fixture
def page(browser):
    """Any script error, or request to another host, fails the test."""
    faults, page = [], browser.new_page(viewport={"width": 1280, "height": 800})
    page.on("pageerror", faults.append)
    outside = lambda url: url.startswith("http") and not url.startswith("http://127.0.0.1:")  # noqa: E731
    page.route(outside, lambda route: (faults.append(route.request.url), route.abort()))
    yield page
    page.close()
    assert not faults


def choose(page, name, data):
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": data})


def settled(page):
    expect(page.locator("#status")).to_be_empty()
    expect(page.locator("#download")).to_be_visible()


def on_canvas(page, width, height):
    """The middle of the canvas, in its red channel."""
    url = page.evaluate("document.getElementById('canvas').toDataURL()")
    pixels = decoded(base64.b64decode(url.partition(",")[2]))
    top, left = (
        int((have - want) / 2 + 0.5)
        for have, want in zip(pixels.shape, (height, width), strict=False)
    )
    return pixels[top : top + height, left : left + width, 0]


def test_science_files_and_the_choice_of_a_data_set(page, server):
    page.goto(server.url)
    choose(page, "scan.nxs", hdf5({"<b>raw": NOISY, "flat": picture()}))
    expect(page.locator("#error")).to_contain_text("several images")
    page.select_option("#dataset", label="/<b>raw")
    settled(page)
    expect(page.locator("#report")).to_contain_text("Salt and pepper")
    expect(page.locator("#download")).to_have_attribute("download", "scan-unsalted.h5")
    choose(page, "m31.fits.gz", gzip.compress(fits(NOISY)))
    expect(page.locator("#download")).to_have_attribute("download", "m31-unsalted.fits.gz")
    expect(page.locator("#dataset")).to_be_hidden()


def test_drop_compare_zoom_overlay_and_download(page, server):
    page.goto(server.url)
    page.evaluate(
        """bytes => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], "<b>a</b>.png"));
            document.dispatchEvent(new DragEvent("drop", { dataTransfer }));
        }""",
        list(PNG),
    )
    settled(page)
    expect(page.locator("#name")).to_have_text("<b>a</b>.png")
    for words in ("Salt and pepper", "0, 255", " ms on "):
        expect(page.locator("#report")).to_contain_text(words)

    page.uncheck("#rings")
    page.select_option("#zoom", "4")
    for split, expected in (("0", unsalt.denoise(NOISY)), ("1", NOISY)):
        page.fill("#split", split)
        assert np.array_equal(
            on_canvas(page, 384, 256)[:, 4:-4], expected.repeat(4, 0).repeat(4, 1)[:, 4:-4]
        )
    page.check("#overlay")
    assert np.array_equal(
        (on_canvas(page, 384, 256)[2::4, 2::4] != NOISY) | (NOISY == 255), np.isin(NOISY, (0, 255))
    )

    page.select_option("#method", "aim")
    settled(page)
    with page.expect_download() as download:
        page.click("#download")
    assert np.array_equal(
        decoded(download.value.path().read_bytes()), unsalt.denoise(NOISY, method="aim")
    )


def test_a_16_bit_stack_with_noise_added(page, server):
    stack = np.stack([picture(), picture()[::-1]]) * np.uint16(11) + 900
    page.goto(server.url)
    choose(page, "stack.tif", tiff(stack))
    expect(page.locator("#report")).to_contain_text("No impulse noise")
    page.select_option("#density", "0.5")
    expect(page.locator("#report")).to_contain_text("Salt and pepper")
    page.fill("#frame", "2")
    page.dispatch_event("#frame", "change")
    settled(page)
    expect(page.locator("#frames")).to_have_text("of 2")
    page.uncheck("#rings")
    page.select_option("#zoom", "1")
    page.fill("#split", "0")
    assert np.corrcoef(on_canvas(page, 96, 64)[:, 2:].ravel(), stack[1, :, 2:].ravel())[0, 1] > 0.99
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.suggested_filename == "stack-unsalted.tif"
    assert psnr(tifffile.imread(download.value.path()), stack, 2800) > 35


def test_a_stack_is_uploaded_once_and_its_repairs_are_ringed_and_visited(page, server):
    stack = np.stack([picture(300, 400)] * 4)
    stack[0, 40, 50] = stack[0, 200, 300:302] = stack[2, 150, 90] = 255
    uploads = []
    page.on("request", lambda request: request.method == "POST" and uploads.append(request.url))
    page.goto(server.url)
    choose(page, "stack.tif", tiff(stack, photometric="minisblack"))
    settled(page)
    expect(page.locator("#place")).to_have_text("2 repairs")
    ringed = on_canvas(page, 800, 600)
    page.uncheck("#rings")
    assert ndimage.label(ringed != on_canvas(page, 800, 600), np.ones((3, 3)))[1] == 2
    steps = [("#next", "1 of 2", "1"), ("#next", "2 of 2", "1"), ("#next", "1 of 1", "3")]
    for button, place, frame in [*steps, ("#previous", "2 of 2", "1")]:
        page.click(button)
        expect(page.locator("#place")).to_have_text(f"Repair {place}")
        expect(page.locator("#frame")).to_have_value(frame)
        assert (on_canvas(page, 12, 12) == 255).all()
    with page.expect_download() as download:
        page.click("#download-mask")
    assert download.value.suggested_filename == "stack-mask.tif"
    assert np.array_equal(tifffile.imread(download.value.path()) > 0, stack == 255)
    assert len(uploads) == 1


def test_the_divider_is_dragged_and_the_options_are_sent(page, server):
    page.goto(server.url)
    choose(page, "raw.tif", tiff(MOSAIC))
    expect(page.locator("#notes li")).to_have_text(list(unsalt.detect(MOSAIC).notes))
    box = page.locator("#canvas").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + box["height"] / 4, y)
    page.mouse.up()
    assert float(page.input_value("#split")) == pytest.approx(0.75, abs=0.01)

    page.select_option("#detector", "outliers")
    page.select_option("#polarity", "dark")
    page.check("#strip")
    with page.expect_response(lambda response: "sensitivity=2.5" in response.url) as answer:
        page.fill("#sensitivity", "2.5")
        page.press("#sensitivity", "Enter")
    assert answer.value.ok
    for option in ("detector=outliers", "polarity=dark", "strip_metadata=true"):
        assert option in answer.value.url


def test_behind_a_proxy_that_strips_a_prefix(page, tmp_path):
    with in_thread(tmp_path, root_path="/unsalt") as client:
        url = str(client.base_url).rstrip("/")

        def proxy(route):
            if not (asked := route.request.url).startswith(f"{url}/unsalt"):
                return route.fulfill(status=404)
            return route.continue_(url=asked.replace("/unsalt", "", 1))

        page.route(f"{url}/**", proxy)
        page.goto(f"{url}/unsalt")
        choose(page, "a.png", PNG)
        settled(page)
        page.click("header a")
        expect(page.locator("[data-path='/denoise']")).to_be_visible()


def test_errors_in_words_and_an_api_key(page, tmp_path):
    with in_thread(tmp_path, api_keys="open-sesame") as client:
        page.goto(str(client.base_url))
        choose(page, "cut.png", PNG[:200])
        expect(page.locator("#error")).to_contain_text("An API key is needed")
        page.fill("#key", "open-sesame")
        page.click("text=Use key")
        expect(page.locator("#error")).to_have_text("The PNG file is truncated.")
        choose(page, "photo.jpg", encoded(NOISY, "JPEG"))
        settled(page)
        expect(page.locator("#error")).to_be_hidden()


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (375, 740)])
def test_the_sample_fits_desktop_and_phone(page, server, tmp_path, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(server.url)
    page.screenshot(path=tmp_path / "empty.png", full_page=True)
    page.click("#sample")
    settled(page)
    page.screenshot(path=tmp_path / "sample.png", full_page=True)
    expect(page.locator("#report")).to_contain_text("Salt and pepper")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.reload()
    page.click("#spots")
    settled(page)
    page.screenshot(path=tmp_path / "spots.png", full_page=True)
    page.click("#next")
    page.screenshot(path=tmp_path / "repair.png", full_page=True)
    expect(page.locator("#place")).to_have_text("Repair 1 of 24")


def test_the_api_docs_upload_a_file_and_show_the_result(page, server):
    page.goto(f"{server.url}/docs")
    page.click("[data-path='/denoise']")
    page.click("text=Try it out")
    page.locator("input[type=file]").first.set_input_files(
        {"name": "a.png", "mimeType": "image/png", "buffer": PNG}
    )
    page.click("button.execute")
    expect(page.locator(".live-responses-table img")).to_have_js_property("naturalWidth", 96)
