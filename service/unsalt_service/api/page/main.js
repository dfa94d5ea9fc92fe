import { Viewer } from "./viewer.js";

const $ = (id) => document.getElementById(id);
const viewer = new Viewer($("canvas"));

const KINDS = {
  none: "No impulse noise",
  "salt-and-pepper": "Salt and pepper",
  "fixed-values": "Fixed values",
  "random-values": "Random values",
  spots: "Spots",
  masked: "Invalid values",
};
const SUFFIXES = { tiff: "tif", "x-portable-anymap": "pnm", "x-npy": "npy", "x-hdf5": "h5" };

let file = null;
let images = null; // the files behind the current view: noisy, restored and mask
let running = null;

async function post(route, body, query, signal) {
  const headers = $("key").value ? { Authorization: `Bearer ${$("key").value.trim()}` } : {};
  let response;
  try {
    response = await fetch(`${route}?${new URLSearchParams(query)}`, { method: "POST", body, headers, signal });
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

const chosen = () => ($("dataset").value ? { dataset: $("dataset").value } : {});

// Only the latest thing asked for may change the page.
async function attempt(work) {
  running?.abort();
  const { signal } = (running = new AbortController());
  $("error").hidden = true;
  $("status").textContent = "Working…";
  document.body.classList.add("busy");
  try {
    await work((route, body, query = {}) => post(route, body, query, signal), signal);
  } catch (error) {
    if (signal.aborted) return;
    $("error").textContent = error.message;
    $("error").hidden = false;
    reveal(false);
  }
  if (signal.aborted) return;
  $("status").textContent = "";
  document.body.classList.remove("busy");
}

async function restore(call, signal) {
  const density = $("density").value;
  const noisy = density > 0 ? await (await call("noise", file, { density, seed: 0, ...chosen() })).blob() : file;
  const answer = await call("denoise", noisy, { method: $("method").value, ...chosen() });
  const restored = await answer.blob();
  const report = await (await call("detect", noisy, chosen())).json();
  const mask = await (await call("detect", noisy, { format: "tiff", ...chosen() })).blob();
  const gzipped = new Uint8Array(await restored.slice(0, 1).arrayBuffer())[0] === 0x1f;
  images = { noisy, restored, mask };
  await display(call, signal);
  describe(report, answer.headers.get("Server-Timing"));

  const kind = restored.type.split("/")[1];
  URL.revokeObjectURL($("download").href);
  $("download").href = URL.createObjectURL(restored);
  const suffix = (SUFFIXES[kind] ?? kind) + (gzipped ? ".gz" : "");
  $("download").download = `${file.name.replace(/\.[^.]*(\.gz)?$/i, "")}-unsalted.${suffix}`;
}

// The restored image sets the contrast, and the other is shown in the same way.
async function display(call, signal) {
  const frame = $("frame").value - 1;
  const first = await call("preview", images.restored, { frame, ...chosen() });
  const [low, high] = first.headers.get("X-Unsalt-Window").split(",");
  const orientation = first.headers.get("X-Unsalt-Orientation");
  const others = [
    await call("preview", images.noisy, { frame, orientation, low, high, ...chosen() }),
    await call("preview", images.mask, { frame, orientation }),
  ];
  const [after, before, mask] = await Promise.all([first, ...others].map(async (r) => createImageBitmap(await r.blob())));
  signal.throwIfAborted();
  $("frame").max = first.headers.get("X-Unsalt-Frames");
  $("frame-row").hidden = $("frame").max < 2;
  reveal(true);
  viewer.show(before, after, mask);
}

function describe(report, timing) {
  const milliseconds = Number(timing.match(/filter;dur=([\d.]+)/)[1]);
  const values = report.values.map((value) => Number(value.toPrecision(6)));
  const rows = {
    Found: KINDS[report.kind],
    Values: values.slice(0, 8).join(", ") + (values.length > 8 ? ` and ${values.length - 8} more` : ""),
    Repaired: `${report.count.toLocaleString("en")} samples (${Number((100 * report.density).toPrecision(3))}%)`,
    Notes: report.notes.join(" "),
    Took: `${milliseconds.toLocaleString("en")} ms on ${report.backend}`,
  };
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const filled = Object.entries(rows).filter(([, text]) => text);
  $("report").replaceChildren(...filled.flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
}

function reveal(shown) {
  for (const id of ["viewer", "split", "report", "download"]) $(id).hidden = !shown;
  $("welcome").hidden = shown;
  if (shown) $("key-form").hidden = true;
}

function open(picked, density = 0) {
  if (!picked) return;
  file = picked;
  offer([]);
  $("name").textContent = file.name;
  $("controls").disabled = false;
  [$("density").value, $("zoom").value, $("frame").value] = [density, 0, 1];
  viewer.zoom(0);
  attempt(restore);
}

// A landscape drawn on the spot, so that the page needs no picture of its own.
async function sample() {
  const canvas = new OffscreenCanvas(640, 480);
  const context = canvas.getContext("2d");
  const sky = context.createLinearGradient(0, 0, 0, 330);
  sky.addColorStop(0, "#2b5592");
  sky.addColorStop(1, "#f2b079");
  context.fillStyle = sky;
  context.fillRect(0, 0, 640, 480);
  context.fillStyle = "#f8e7b8";
  context.arc(440, 210, 56, 0, 7);
  context.fill();
  ["#7d6a8c", "#52507a", "#33395c", "#1b2338"].forEach((colour, ridge) => {
    context.beginPath();
    context.moveTo(0, 480);
    for (let x = 0; x <= 640; x++) {
      context.lineTo(x, 250 + 52 * ridge + 30 * Math.sin(x / 70 + 2 * ridge) + 9 * Math.sin(x / 19 + ridge));
    }
    context.lineTo(640, 480);
    context.fillStyle = colour;
    context.fill();
  });
  open(new File([await canvas.convertToBlob()], "sample.png"), 0.8);
}

$("sample").onclick = sample;
$("file").onchange = ({ target }) => {
  open(target.files[0]);
  target.value = ""; // so that choosing the same file again counts as a change
};
$("method").onchange = $("dataset").onchange = $("density").onchange = () => attempt(restore);
$("frame").onchange = ({ target }) => target.reportValidity() && attempt(display);
$("zoom").onchange = ({ target }) => viewer.zoom(Number(target.value));
$("split").oninput = $("overlay").onchange = () => {
  Object.assign(viewer, { split: $("split").valueAsNumber, overlay: $("overlay").checked });
  viewer.draw();
};
$("key-form").onsubmit = (event) => {
  event.preventDefault();
  attempt(restore);
};
document.onpaste = (event) => open(event.clipboardData.files[0]);
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop") open(event.dataTransfer.files[0]);
};
