// The slider over the bytes, with the layers and their bounds marked on it.

import { byId, make } from "./dom.js";
import { boundText, grouped } from "./text.js";

/** @import { About } from "../display/rendering.js" */

const SLIDER_STEPS = 1000;
/** The shares of the slider that the label of a bound needs, and that a key moves it by. */
const [LABEL_ROOM, KEY_STEP] = [0.05, 0.01];
/** @type {{[key: string]: number}} */
const KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };

export class Prefixes {
  /** @type {About["layers"]} */
  #layers = [];
  #total;
  #onChange;

  /**
   * @param {number} total
   * @param {() => void} onChange
   */
  constructor(total, onChange) {
    this.#total = total;
    this.#onChange = onChange;
    /** How many bytes are wanted. */
    this.size = total;
    for (const id of ["layers", "marks"]) byId(id).replaceChildren();
    byId("bytes").max = byId("bytes").value = total;
    byId("slider").value = SLIDER_STEPS;
    byId("bytes").onchange = () => this.#cutAt(byId("bytes").valueAsNumber);
    byId("slider").oninput = () => this.#cutAt(total * (byId("slider").value / SLIDER_STEPS) ** 2);
    byId("slider").onkeydown = (/** @type {KeyboardEvent} */ event) => {
      const sign = KEYS[event.key];
      if (!sign) return;
      event.preventDefault();
      const size = total * Math.max(this.#placeOf(this.size) + sign * KEY_STEP, 0) ** 2;
      this.#cutAt(this.size + sign * Math.max(Math.abs(size - this.size), 1));
    };
  }

  /** @param {About} about */
  list({ layers, isTable }) {
    // A table's bounds are in the annex. Those of these layers are only its preview's.
    this.#layers = isTable
      ? [...layers, { kind: "table", end: this.#total, complete: true }].map((layer) => ({
          ...layer,
          bound: undefined,
        }))
      : layers;
    let labelled = -1;
    for (const [i, { kind, end = 0, bound }] of this.#layers.entries()) {
      const onclick = () => this.#cutAt(end);
      const cells = [kind, grouped(end), boundText(bound)].map((text) => make("td", {}, text));
      byId("layers").append(make("tr", { onclick }, ...cells));
      const title = `${kind}, to byte ${grouped(end)} ${boundText(bound)}`;
      const mark = make("button", { onclick, title }, make("span", {}, kind));
      const [start, stop] = [layers[i - 1]?.end ?? 0, end].map((size) => this.#placeOf(size));
      Object.assign(mark.style, { left: `${100 * start}%`, width: `${100 * (stop - start)}%` });
      mark.classList.toggle("bounded", bound !== undefined);
      if (bound !== undefined && stop - labelled > LABEL_ROOM)
        [mark.dataset.bound, labelled] = [boundText(bound), stop];
      byId("marks").append(mark);
    }
  }

  /** @param {number} size That of the picture that is shown. */
  reach(size) {
    for (const [i, { end = 0 }] of this.#layers.entries())
      for (const id of ["layers", "marks"])
        byId(id).children[i].classList.toggle("reached", end <= size);
  }

  /**
   * The square root gives the first bytes, which matter most, more of the slider.
   * @param {number} size
   */
  #placeOf(size) {
    return Math.sqrt(size / this.#total);
  }

  /** @param {number} size */
  #cutAt(size) {
    this.size = Math.min(Math.max(Math.round(size) || 0, 0), this.#total);
    byId("bytes").value = this.size;
    byId("slider").value = SLIDER_STEPS * this.#placeOf(this.size);
    this.#onChange();
  }
}
