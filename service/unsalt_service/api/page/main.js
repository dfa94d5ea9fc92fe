import { Marks } from "./marks.js";
import { landscape, night } from "./samples.js";
import { Viewer } from "./viewer.js";

const $ = (id) => document.getElementById(id);
const viewer = new Viewer($("canvas"), ({ split, scale }) => {
  $("split").value = split;
  $("zoom").value = scale;
  if (!$("zoom").value) $("zoom").value = "free";
});

const KINDS = {
  none: "No impulse noise",
  "salt-and-pepper": "Salt and pepper",
  "fixed-values": "Fixed values",
  "random-values": "Random values",
  spots: "Spots",
  masked: "Invalid values",
};
const OPTIONS = ["method", "detector", "polarity", "sensitivity", "density", "dataset"];
const MOST_STEPPED = 0.2; // denser repairs run together
const CLOSE = 16; // the zoom for one repair
const SUFFIXES = { tiff: "tif", "x-portable-anymap": "pnm", "x-npy": "npy", "x-hdf5": "h5" };

let file = null;
let result = null; // the report, and the previews of every frame
let shown = null; // the frame on the canvas, its marks, and the repair that was stepped to
let running = null;

// The one upload, whose answer holds all that the page shows.
async function review(signal) {
  const url = new URL("../review", import.meta.url);
  for (const name of OPTIONS) if ($(name).value) url.searchParams.set(name, $(name).value);
  url.searchParams.set("strip_metadata", $("strip").checked);
  const headers = $("key").value ? { Authorization: `Bearer ${$("key").value.trim()}` } : {};
  let response;
  try {
    response = await fetch(url, { method: "POST", body: file, headers, signal });
  } catch {
    throw new Error("The server could not be reached.");
  }
  if (response.ok) return response;
  if (response.status === 401) $("key-form").hidden = false;
  const problem = await response.json().catch(() => ({ detail: `the server answered ${response.status}` }));
  if (problem.candidates?.length) offer(problem.candidates);
  throw new Error(`${problem.detail[0].toUpperCase()}${problem.detail.slice(1)}.`);
}

// A file with several images, and no sign of which is meant, leaves the choice to the user.
function offer(names) {
  $("dataset").replaceChildren(new Option("Choose…", ""), ...names.map((name) => new Option(name, name)));
  $("dataset-row").hidden = !names.length;
}

// Only the latest thing asked for may change the page.
async function restore() {
  if (!$("sensitivity").reportValidity()) return;
  running?.abort();
  const { signal } = (running = new AbortController());
  $("error").hidden = true;
  $("status").textContent = "Working…";
  document.body.classList.add("busy");
  try {
    const answer = await review(signal);
    const form = await answer.formData();
    const report = JSON.parse(await form.get("report").text());
    signal.throwIfAborted();
    result = { report, previews: ["before", "after", "marks"].map((name) => form.getAll(name)) };
    await display(Math.min(shown?.frame ?? 0, result.previews[0].length - 1));
    await offerDownload("download", form.get("image"), "unsalted");
    await offerDownload("download-mask", form.get("mask"), "mask");
    signal.throwIfAborted();
    describe(report, answer.headers.get("Server-Timing"));
    reveal(true);
  } catch (error) {
    if (signal.aborted) return;
    $("error").textContent = error.message;
    $("error").hidden = false;
    reveal(false);
  }
  $("status").textContent = "";
  document.body.classList.remove("busy");
}

async function offerDownload(id, blob, word) {
  const gzipped = new Uint8Array(await blob.slice(0, 1).arrayBuffer())[0] === 0x1f;
  const kind = blob.type.split("/")[1];
  const suffix = (SUFFIXES[kind] ?? kind) + (gzipped ? ".gz" : "");
  URL.revokeObjectURL($(id).href);
  $(id).href = URL.createObjectURL(blob);
  $(id).download = `${file.name.replace(/\.[^.]*(\.gz)?$/i, "")}-${word}.${suffix}`;
}

// Says whether this frame is still the one that is wanted, once it has been decoded.
async function display(frame) {
  const { previews } = result;
  $("frame").max = previews[0].length;
  $("frame").value = frame + 1;
  const [before, after, mask] = await Promise.all(previews.map((each) => createImageBitmap(each[frame])));
  if (previews !== result?.previews || $("frame").valueAsNumber !== frame + 1) return false;
  shown = { frame, marks: new Marks(mask), place: null };
  $("frames").textContent = `of ${previews[0].length.toLocaleString("en")}`;
  $("frame-row").hidden = previews[0].length < 2;
  viewer.show(before, after, shown.marks);
  countRepairs();
  return true;
}

// Past a frame's last repair comes the first of the next frame that has any.
async function step(by) {
  let place = (shown.place ?? (by > 0 ? -1 : shown.marks.places.length)) + by;
  if (!shown.marks.places[place]) {
    const damaged = result.report.planes.filter((plane) => plane.count).map((plane) => plane.frame);
    if (by < 0) damaged.reverse();
    if (!(await display(damaged.find((frame) => by * (frame - shown.frame) > 0) ?? damaged[0]))) return;
    place = by > 0 ? 0 : shown.marks.places.length - 1;
  }
  shown.place = place;
  viewer.visit(shown.marks.places[place], CLOSE);
  countRepairs();
}

function countRepairs() {
  const { length } = shown.marks.places;
  const total = length.toLocaleString("en");
  $("steps").hidden = !result.report.count || result.report.density > MOST_STEPPED;
  $("place").textContent =
    shown.place === null ? `${total} repair${length === 1 ? "" : "s"}` : `Repair ${(shown.place + 1).toLocaleString("en")} of ${total}`;
}

function describe(report, timing) {
  const milliseconds = Number(timing.match(/filter;dur=([\d.]+)/)[1]);
  const values = report.values.map((value) => Number(value.toPrecision(6)));
  const rows = {
    Found: KINDS[report.kind],
    Values: values.slice(0, 8).join(", ") + (values.length > 8 ? ` and ${values.length - 8} more` : ""),
    Repaired: `${report.count.toLocaleString("en")} samples (${Number((100 * report.density).toPrecision(3))}%)`,
    Took: `${milliseconds.toLocaleString("en")} ms on ${report.backend}`,
  };
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const filled = Object.entries(rows).filter(([, text]) => text);
  $("report").replaceChildren(...filled.flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
  $("notes").replaceChildren(...report.notes.map((note) => element("li", note)));
}

function reveal(done) {
  for (const id of ["viewer", "tools", "report", "download", "download-mask"]) $(id).hidden = !done;
  $("notes").hidden = !(done && result.report.notes.length);
  $("welcome").hidden = done;
  if (done) $("key-form").hidden = true;
  viewer.draw();
}

function open(picked, density = 0) {
  if (!picked) return;
  file = picked;
  offer([]);
  $("name").textContent = file.name;
  $("controls").disabled = false;
  $("density").value = density;
  if (shown) shown.frame = 0;
  viewer.zoom(0);
  restore();
}

$("sample").onclick = async () => open(await landscape(), 0.8);
$("spots").onclick = async () => open(await night());
$("file").onchange = ({ target }) => {
  open(target.files[0]);
  target.value = ""; // so that choosing the same file again counts as a change
};
for (const id of [...OPTIONS, "strip"]) $(id).onchange = restore;
$("frame").onchange = ({ target }) => target.reportValidity() && display(target.valueAsNumber - 1);
$("previous").onclick = () => step(-1);
$("next").onclick = () => step(1);
$("zoom").onchange = ({ target }) => viewer.zoom(Number(target.value));
$("split").oninput = $("overlay").onchange = $("rings").onchange = () => {
  Object.assign(viewer, { split: $("split").valueAsNumber, overlay: $("overlay").checked, rings: $("rings").checked });
  viewer.draw();
};
$("key-form").onsubmit = (event) => {
  event.preventDefault();
  restore();
};
document.onpaste = (event) => open(event.clipboardData.files[0]);
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop") open(event.dataTransfer.files[0]);
};
