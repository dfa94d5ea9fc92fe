// What a frame's mask shows: a tinted picture of it, and its repairs, each a patch of touching pixels.

export const MARK_COLOUR = "#ff2d78";

export class Marks {
  places = []; // in reading order: the centre and the radius of each, in the image's pixels

  constructor(mask) {
    const { width, height } = mask;
    this.picture = new OffscreenCanvas(width, height);
    const context = this.picture.getContext("2d", { willReadFrequently: true });
    context.drawImage(mask, 0, 0);
    const image = context.getImageData(0, 0, width, height);
    const flagged = new Uint8Array(width * height);
    for (let i = 0; i < flagged.length; i++) flagged[i] = image.data[4 * i + 3] = image.data[4 * i] ? 190 : 0;
    context.putImageData(image, 0, 0);
    context.globalCompositeOperation = "source-in";
    context.fillStyle = MARK_COLOUR;
    context.fillRect(0, 0, width, height);
    for (let i = 0; i < flagged.length; i++) if (flagged[i]) this.places.push(takePatch(flagged, i, width, height));
  }
}

// Clears the patch that starts at this pixel.
function takePatch(flagged, start, width, height) {
  let [left, right, top, bottom] = [width, 0, height, 0];
  const pending = [start];
  flagged[start] = 0;
  while (pending.length) {
    const at = pending.pop();
    const x = at % width;
    const y = (at - x) / width;
    left = Math.min(left, x);
    right = Math.max(right, x + 1);
    top = Math.min(top, y);
    bottom = Math.max(bottom, y + 1);
    for (let row = Math.max(y - 1, 0); row < Math.min(y + 2, height); row++) {
      for (let column = Math.max(x - 1, 0); column < Math.min(x + 2, width); column++) {
        if (!flagged[row * width + column]) continue;
        flagged[row * width + column] = 0;
        pending.push(row * width + column);
      }
    }
  }
  return { x: (left + right) / 2, y: (top + bottom) / 2, radius: Math.hypot(right - left, bottom - top) / 2 };
}
