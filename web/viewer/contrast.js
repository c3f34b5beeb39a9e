// Window and level, the histogram, and the colour maps.

import { byId, make } from "./dom.js";

/** The share of the values that is black at first, and as many are white. */
const CLIPPED_SHARE = 0.005;
const BINS = 128;
/** @type {{[name: string]: string}} Colours at even steps, between which the map is straight. */
const COLOUR_MAPS = {
  grey: "",
  viridis: "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
  magma: "000004 1d1147 51127c 832681 b73779 e75263 fc8961 fec488 fcfdbf",
  "blue to red": "3b4cc0 8db0fe dddddd f49a7b b40426",
};

/** @param {string} name */
function colourMapOf(name) {
  if (!COLOUR_MAPS[name]) return undefined;
  const stops = COLOUR_MAPS[name].split(" ");
  return Uint8Array.from({ length: 3 * 256 }, (_, at) => {
    const place = (Math.floor(at / 3) / 256) * (stops.length - 1);
    const [from, to] = [0, 1].map((step) =>
      Number.parseInt(stops[Math.floor(place) + step].substr(2 * (at % 3), 2), 16),
    );
    return from + (to - from) * (place % 1);
  });
}

/** @param {number} number */
const short = (number) => Number(number.toPrecision(6));

export class Contrast {
  /** @type {Float64Array} */
  #values = new Float64Array();
  /** The values at the ends of the histogram. */
  #span = [0, 0];
  /** The values that are black and white. */
  range = [0, 0];
  /** @type {Uint8Array | undefined} */
  colourMap;
  isChosen = false;

  /** @param {() => void} onChange */
  constructor(onChange) {
    const choose = (/** @type {number[]} */ range) => {
      if (range.every(Number.isFinite)) [this.range, this.isChosen] = [range, true];
      this.#draw();
      onChange();
    };
    byId("window").onchange = byId("level").onchange = () => {
      const [level, half] = [
        byId("level").valueAsNumber,
        Math.abs(byId("window").valueAsNumber) / 2,
      ];
      choose([level - half, level + half]);
    };
    byId("automatic").onclick = () => choose(this.#percentiles());
    byId("whole").onclick = () => choose([this.#values[0], this.#values[this.#values.length - 1]]);
    byId("histogram").onpointerdown = byId("histogram").onpointermove = (
      /** @type {PointerEvent} */ event,
    ) => {
      if (!event.buttons) return;
      const share = event.offsetX / byId("histogram").clientWidth;
      const [[low, high], value] = [
        this.range,
        this.#span[0] * (1 - share) + this.#span[1] * share,
      ];
      choose(value < low / 2 + high / 2 ? [value, high] : [low, value]);
    };
    byId("colours").replaceChildren(
      ...Object.keys(COLOUR_MAPS).map((name) => make("option", {}, name)),
    );
    byId("colours").onchange = () => {
      this.colourMap = colourMapOf(byId("colours").value);
      this.#draw();
      onChange();
    };
  }

  /** @param {Float64Array} values Those that are no holes, in order. */
  startFrom(values) {
    this.#values = values;
    const [low, high] = this.#percentiles();
    if (!this.isChosen) this.range = [low, high];
    // A few wild values must not squeeze the others into one bin.
    const reach = high / 4 - low / 4;
    this.#span = [
      Math.max(values[0], low - reach),
      Math.min(values[values.length - 1], high + reach),
    ];
    this.#draw();
  }

  #percentiles() {
    const last = this.#values.length - 1;
    const at = (/** @type {number} */ share) =>
      [share, 1 - share].map((each) => this.#values[Math.round(each * last)] ?? 0);
    const [low, high] = at(CLIPPED_SHARE);
    return low < high ? [low, high] : at(0);
  }

  #draw() {
    const [[low, high], [least, most]] = [this.range, this.#span];
    byId("window").value = short(high - low);
    byId("level").value = short(low / 2 + high / 2);
    byId("ends").textContent = `shown from ${short(low)} to ${short(high)}`;
    const counts = new Uint32Array(BINS);
    for (const value of this.#values)
      counts[Math.floor(((value - least) / (most - least || 1)) * (BINS - 1e-6))]++;
    /** @type {HTMLCanvasElement} */
    const { width, height } = byId("histogram");
    const [context, tallest, bar] = [
      byId("histogram").getContext("2d"),
      Math.max(...counts, 1),
      width / BINS,
    ];
    context.clearRect(0, 0, width, height);
    for (const [bin, count] of counts.entries()) {
      const level = (least + ((bin + 0.5) / BINS) * (most - least) - low) / (high - low || 1);
      const shade = Math.round(255 * Math.min(Math.max(level, 0), 1));
      const tall = Math.sqrt(count / tallest) * 0.8 * height;
      context.fillStyle = level < 0 || level > 1 ? "#4a5060" : "#6cb2ff";
      context.fillRect(bin * bar, 0.82 * height - tall, bar, tall);
      context.fillStyle = `rgb(${this.colourMap?.subarray(3 * shade, 3 * shade + 3) ?? [shade, shade, shade]})`;
      context.fillRect(bin * bar, 0.86 * height, bar, height);
    }
  }
}
