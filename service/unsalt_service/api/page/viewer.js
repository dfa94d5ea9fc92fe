// Draws before and after on one canvas, with panning and zooming down to single pixels.

const MASK_COLOUR = "#ff2d78";

export class Viewer {
  split = 0.5;
  overlay = false;
  #images = null;
  #scale = 0; // screen pixels for each of the image's; 0 fits it to the canvas
  #centre = { x: 0.5, y: 0.5 }; // as shares of the image

  constructor(canvas) {
    this.canvas = canvas;
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.#pan(event.movementX, event.movementY);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.min(this.#currentScale() * (event.deltaY < 0 ? 1.25 : 0.8), 64));
    };
  }

  show(before, after, mask) {
    this.#images = { before, after, mask: tinted(mask) };
    this.draw();
  }

  zoom(scale) {
    this.#scale = scale;
    if (!scale) this.#centre = { x: 0.5, y: 0.5 };
    this.draw();
  }

  draw() {
    if (!this.#images) return;
    const { canvas } = this;
    const { before, after, mask } = this.#images;
    const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
    const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
    const scale = this.#currentScale() * devicePixelRatio;
    const [across, down] = [before.width * scale, before.height * scale];
    const left = Math.round(width / 2 - this.#centre.x * across);
    const top = Math.round(height / 2 - this.#centre.y * down);
    const first = Math.max(left, 0);
    const divide = Math.round(first + this.split * (Math.min(left + across, width) - first));

    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = scale < 1;
    context.drawImage(after, left, top, across, down);
    context.save();
    context.rect(0, 0, divide, height);
    context.clip();
    context.drawImage(before, left, top, across, down);
    context.restore();
    if (this.overlay) context.drawImage(mask, left, top, across, down);
    context.fillStyle = "#1f62d0";
    context.fillRect(divide - devicePixelRatio, 0, 2 * devicePixelRatio, height);
  }

  #currentScale() {
    const { before } = this.#images;
    const { clientWidth, clientHeight } = this.canvas;
    return this.#scale || Math.min(clientWidth / before.width, clientHeight / before.height);
  }

  #pan(dx, dy) {
    const { before } = this.#images;
    const within = (share) => Math.min(Math.max(share, 0), 1);
    this.#centre.x = within(this.#centre.x - dx / this.#currentScale() / before.width);
    this.#centre.y = within(this.#centre.y - dy / this.#currentScale() / before.height);
    this.draw();
  }
}

// One colour wherever any channel of the mask is set, and clear elsewhere.
function tinted(mask) {
  const canvas = new OffscreenCanvas(mask.width, mask.height);
  const context = canvas.getContext("2d");
  context.drawImage(mask, 0, 0);
  const image = context.getImageData(0, 0, mask.width, mask.height);
  const { data } = image;
  for (let i = 0; i < data.length; i += 4) data[i + 3] = data[i] | data[i + 1] | data[i + 2] ? 190 : 0;
  context.putImageData(image, 0, 0);
  context.globalCompositeOperation = "source-in";
  context.fillStyle = MASK_COLOUR;
  context.fillRect(0, 0, mask.width, mask.height);
  return canvas;
}
