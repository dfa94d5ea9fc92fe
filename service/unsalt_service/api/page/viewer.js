// Draws before and after on one canvas, with panning and zooming down to single pixels.

import { MARK_COLOUR } from "./marks.js";

const DIVIDER_COLOUR = "#1f62d0";
// These are in screen pixels.
const REACH = 20; // from how far the divider can be taken hold of
const GRIP = 14;
const RING_GAP = 6;
const AREA_PER_RING = 600; // with less, rings would hide the picture, and the noise is plain to see

const within = (share) => Math.min(Math.max(share, 0), 1);

export class Viewer {
  split = 0.5;
  overlay = false;
  rings = true;
  #images = null;
  #scale = 0; // screen pixels for each of the image's; 0 fits it to the canvas
  #centre = { x: 0.5, y: 0.5 }; // as shares of the image
  #visited = null;
  #drag = null;
  #changed;

  // `changed` is told the split and the scale whenever the viewer itself has set one.
  constructor(canvas, changed) {
    this.canvas = canvas;
    this.#changed = () => changed({ split: this.split, scale: this.#scale });
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#drag = { id: event.pointerId, divider: this.#isOnDivider(event), x: event.offsetX, y: event.offsetY };
    };
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onlostpointercapture = () => (this.#drag = null);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.min(this.#layout().scale * (event.deltaY < 0 ? 1.25 : 0.8), 64));
    };
  }

  show(before, after, marks) {
    this.#images = { before, after, marks };
    this.#visited = null;
    this.draw();
  }

  zoom(scale) {
    this.#scale = scale;
    if (!scale) this.#centre = { x: 0.5, y: 0.5 };
    this.#changed();
    this.draw();
  }

  // Put a repair in the middle, with the divider just past it, so that a short drag compares.
  visit(place, closest) {
    const { before } = this.#images;
    const { clientWidth, clientHeight } = this.canvas;
    this.#visited = place;
    this.#centre = { x: place.x / before.width, y: place.y / before.height };
    this.#scale = Math.min(closest, Math.min(clientWidth, clientHeight) / (3 * place.radius));
    this.#divideAt(clientWidth / 2 + place.radius * this.#scale + RING_GAP + 2 * REACH);
  }

  draw() {
    if (!this.#images || !this.canvas.clientWidth) return;
    const { canvas } = this;
    const { before, after, marks } = this.#images;
    const { scale, left, top, divide } = this.#layout();
    const height = canvas.clientHeight;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const context = canvas.getContext("2d");
    const paint = (image) => context.drawImage(image, left, top, before.width * scale, before.height * scale);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.imageSmoothingEnabled = scale * devicePixelRatio < 1;
    paint(after);
    context.save();
    context.rect(0, 0, divide, height);
    context.clip();
    paint(before);
    context.restore();
    if (this.overlay) paint(marks.picture);
    if (this.rings) this.#drawRings(context);

    const grip = height - 2 * GRIP;
    context.fillStyle = DIVIDER_COLOUR;
    context.fillRect(divide - 1, 0, 2, height);
    context.beginPath();
    context.arc(divide, grip, GRIP, 0, 2 * Math.PI);
    context.fill();
    context.fillStyle = "#fff";
    for (const side of [-1, 1]) context.fill(new Path2D(`M${divide + 9 * side} ${grip} l${-6 * side} -5 v10 z`));
  }

  #drawRings(context) {
    const { before, marks } = this.#images;
    const { scale, left, top } = this.#layout();
    const pixels = before.width * before.height;
    const taken = marks.places.reduce((sum, { radius }) => sum + AREA_PER_RING + (2 * radius * scale) ** 2, 0);
    const places = taken <= pixels * scale ** 2 ? marks.places : [this.#visited].filter(Boolean);
    context.strokeStyle = MARK_COLOUR;
    for (const place of places) {
      const [x, y, radius] = [left + place.x * scale, top + place.y * scale, place.radius * scale + RING_GAP];
      if (x < -radius || y < -radius || x - radius > this.canvas.clientWidth || y - radius > this.canvas.clientHeight) continue;
      context.lineWidth = place === this.#visited ? 3 : 1.5;
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.stroke();
    }
  }

  // Where the image lies on the canvas. The divider moves over the part of it that is in view.
  #layout() {
    const { width, height } = this.#images.before;
    const { clientWidth, clientHeight } = this.canvas;
    const scale = this.#scale || Math.min(clientWidth / width, clientHeight / height);
    const left = Math.round(clientWidth / 2 - this.#centre.x * width * scale);
    const top = Math.round(clientHeight / 2 - this.#centre.y * height * scale);
    const first = Math.max(left, 0);
    const span = Math.min(left + width * scale, clientWidth) - first;
    return { scale, left, top, first, span, divide: Math.round(first + this.split * span) };
  }

  #isOnDivider(event) {
    return Math.abs(event.offsetX - this.#layout().divide) <= REACH;
  }

  #divideAt(x) {
    const { first, span } = this.#layout();
    this.split = within((x - first) / span);
    this.#changed();
    this.draw();
  }

  #move(event) {
    const drag = this.#drag;
    const { offsetX: x, offsetY: y } = event;
    this.canvas.style.cursor = (drag?.divider ?? this.#isOnDivider(event)) ? "ew-resize" : "";
    if (drag?.id !== event.pointerId) return;
    if (drag.divider) return this.#divideAt(x);
    const { before } = this.#images;
    const { scale } = this.#layout();
    this.#centre.x = within(this.#centre.x - (x - drag.x) / scale / before.width);
    this.#centre.y = within(this.#centre.y - (y - drag.y) / scale / before.height);
    Object.assign(drag, { x, y });
    this.draw();
  }
}
