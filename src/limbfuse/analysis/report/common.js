// The report's data, and what the drawings share.

const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#0b7a85", "#d9731f", "#7a5bc7", "#3f8f3a", "#c2407a"];
const SOFT_INK = "#5c6876";
const GRID_INK = "#e8ecf0";

// A series comes as base64 of little-endian integers. The lowest one stands for a value that is not known.
function unpack({ base64, bytes, step }) {
  const raw = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const whole = new { 1: Int8Array, 2: Int16Array, 4: Int32Array }[bytes](raw.buffer);
  const unknown = -(2 ** (8 * bytes - 1));
  return Float64Array.from(whole, (value) => (value === unknown ? NaN : value * step));
}

const time = unpack(data.time);
const lastFrame = time.length - 1;

function frameAt(seconds) {
  let [low, high] = [0, lastFrame];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (time[middle] < seconds) low = middle + 1;
    else high = middle;
  }
  return low;
}

const vectorAt = (values, index) => [values[3 * index], values[3 * index + 1], values[3 * index + 2]];
const plus = (a, b) => a.map((value, k) => value + b[k]);
const isKnown = (vector) => vector.every(Number.isFinite);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

// The lowest and the highest of each of the three axes, less a share of outliers at either end.
function bounds(series, share = 0) {
  return [0, 1, 2].map((axis) => {
    const values = [];
    for (const vectors of series) {
      const stride = 3 * Math.ceil(vectors.length / 3 / 5000);
      for (let k = axis; k < vectors.length; k += stride) if (!Number.isNaN(vectors[k])) values.push(vectors[k]);
    }
    const sorted = Float64Array.from(values).sort();
    const skip = Math.floor(share * sorted.length);
    return sorted.length ? [sorted[skip], sorted[sorted.length - 1 - skip]] : [0, 0];
  });
}

// 1, 2 or 5 times a power of ten, and at least `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least * 0.999);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => +((first + k) * step).toPrecision(12));
}

// Names come from users' files, so they only ever go in as text.
function element(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function legendEntry(legend, k, text, tag = "span") {
  const entry = element(legend, tag, "entry", text);
  entry.style.setProperty("--colour", COLOURS[k % COLOURS.length]);
  return entry;
}

// A cleared context in CSS pixels that is sharp on any screen.
function cleared(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  canvas.width = Math.max(1, Math.round(width * devicePixelRatio));
  canvas.height = Math.max(1, Math.round(height * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { lineJoin: "round", lineCap: "round", font: "11px system-ui, sans-serif" });
  return { pen, width, height };
}

// Starts a path through [x, y] points, and lifts the pen over those that are not known.
function trace(pen, points) {
  pen.beginPath();
  let down = false;
  for (const [x, y] of points) {
    if (Number.isFinite(x + y)) pen[down ? "lineTo" : "moveTo"](x, y);
    down = Number.isFinite(x + y);
  }
}

function stroke(pen, points, colour, width = 1) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

function dot(pen, [x, y], radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}
