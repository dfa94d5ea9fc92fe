// Pictures drawn on the spot, so that the page needs none of its own.

const [WIDTH, HEIGHT] = [640, 480];
const HOT_PIXELS = 24;

export const landscape = () => asFile(drawn(["#2b5592", "#f2b079"], ["#7d6a8c", "#52507a", "#33395c", "#1b2338"]), "sample.png");

// A long exposure, with a sensor's grain and a few pixels that are too bright.
export function night() {
  const context = drawn(["#141c33", "#4a4668"], ["#33395c", "#272c4a", "#1e233a", "#161a2b"]);
  const image = context.getImageData(0, 0, WIDTH, HEIGHT);
  const { data } = image;
  let state = 1;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  for (let i = 0; i < data.length; i++) if (i % 4 < 3) data[i] += 4 * (random() + random() + random() - 1.5);
  for (let spot = 0; spot < HOT_PIXELS; spot++) {
    const at = 4 * Math.floor(random() * WIDTH * HEIGHT);
    data[at + (spot % 3)] += 130 + 60 * random();
  }
  context.putImageData(image, 0, 0);
  return asFile(context, "night.png");
}

function drawn([zenith, horizon], ridges) {
  const context = new OffscreenCanvas(WIDTH, HEIGHT).getContext("2d");
  const sky = context.createLinearGradient(0, 0, 0, 330);
  sky.addColorStop(0, zenith);
  sky.addColorStop(1, horizon);
  context.fillStyle = sky;
  context.fillRect(0, 0, WIDTH, HEIGHT);
  context.fillStyle = "#f8e7b8";
  context.arc(440, 210, 56, 0, 7);
  context.fill();
  ridges.forEach((colour, ridge) => {
    context.beginPath();
    context.moveTo(0, HEIGHT);
    for (let x = 0; x <= WIDTH; x++) {
      context.lineTo(x, 250 + 52 * ridge + 30 * Math.sin(x / 70 + 2 * ridge) + 9 * Math.sin(x / 19 + ridge));
    }
    context.lineTo(WIDTH, HEIGHT);
    context.fillStyle = colour;
    context.fill();
  });
  return context;
}

const asFile = async (context, name) => new File([await context.canvas.convertToBlob()], name);
