// Zooming and panning, and the place that is being read: by the pointer, or by the keys.

import { byId } from "./dom.js";

const MARGIN = 24;
const [MOST_ZOOM, KEY_ZOOM, ZOOM_PER_WHEEL_PIXEL, PIXELS_PER_LINE] = [128, 1.5, 1.002, 33];
const LONG_STEP = 10;
/** @type {{[key: string]: number[]}} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Stage {
  /** @type {HTMLElement} */
  element = byId("stage");
  /** @type {HTMLCanvasElement} */
  canvas = byId("picture");
  /** Where the picture's corner is on the stage, and how large a pixel is. */
  left = 0;
  top = 0;
  scale = 1;
  isFitted = true;
  /** @type {number[] | undefined} Where the pointer rests, in the window. */
  #pointer;
  /** @type {number[] | undefined} The pixel that the keys have chosen, which then counts instead. */
  cursor;
  /** @type {Map<number, number[]>} The pointers that are down. */
  #held = new Map();
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    const { element } = this;
    this.#onChange = onChange;
    element.onpointerdown = (event) => {
      if (event.button) return;
      if (event.isTrusted) element.setPointerCapture(event.pointerId);
      this.#held.set(event.pointerId, this.#placeOf(event));
      this.#move(event);
    };
    element.onpointermove = (event) => this.#move(event);
    element.onpointerup = element.onpointercancel = ({ pointerId }) => this.#held.delete(pointerId);
    element.addEventListener("wheel", (event) => this.#turn(event), { passive: false });
    element.onkeydown = (event) => this.#press(event);
    byId("fit").onclick = () => this.fit();
    byId("actual").onclick = () => this.#zoom(1 / this.scale, this.#middle);
    addEventListener("scroll", onChange, true);
    new ResizeObserver(() => this.layOut()).observe(element);
  }

  /** The place that is being read, in pixels of the picture with their fractions. */
  get place() {
    if (this.cursor) return this.cursor.map((side) => side + 0.5);
    if (!this.#pointer) return undefined;
    const [x, y] = this.#placeOf({ clientX: this.#pointer[0], clientY: this.#pointer[1] });
    return [(x - this.left) / this.scale, (y - this.top) / this.scale];
  }

  get #middle() {
    return [this.element.clientWidth / 2, this.element.clientHeight / 2];
  }

  get #fittingScale() {
    const { element, canvas } = this;
    return Math.max(
      Math.min(
        (element.clientWidth - MARGIN) / canvas.width,
        (element.clientHeight - MARGIN) / canvas.height,
      ),
      1e-6,
    );
  }

  fit() {
    this.isFitted = true;
    this.layOut();
  }

  layOut() {
    const { canvas } = this;
    const [across, down] = this.#middle;
    if (this.isFitted) this.scale = this.#fittingScale;
    const [width, height] = [canvas.width * this.scale, canvas.height * this.scale];
    if (this.isFitted) [this.left, this.top] = [across - width / 2, down - height / 2];
    // Some of the picture stays in view.
    this.left = Math.min(Math.max(this.left, MARGIN - width), 2 * across - MARGIN);
    this.top = Math.min(Math.max(this.top, MARGIN - height), 2 * down - MARGIN);
    Object.assign(canvas.style, {
      left: `${this.left}px`,
      top: `${this.top}px`,
      width: `${width}px`,
      height: `${height}px`,
      imageRendering: this.scale >= 2 ? "pixelated" : "auto",
    });
    this.#onChange();
  }

  /** @param {{clientX: number, clientY: number}} event */
  #placeOf({ clientX, clientY }) {
    const { left, top } = this.element.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  /**
   * @param {number} factor
   * @param {number[]} from The place on the stage to zoom about.
   * @param {number[]} to Where that goes.
   */
  #zoom(factor, from, to = from) {
    const [least, most] = [
      Math.min(this.#fittingScale / 2, 1),
      Math.max(this.#fittingScale, MOST_ZOOM),
    ];
    const scale = Math.min(Math.max(this.scale * factor, least), most);
    this.left = to[0] - ((from[0] - this.left) * scale) / this.scale;
    this.top = to[1] - ((from[1] - this.top) * scale) / this.scale;
    [this.scale, this.isFitted] = [scale, false];
    this.layOut();
  }

  /** @param {PointerEvent} event */
  #move(event) {
    [this.#pointer, this.cursor] = [[event.clientX, event.clientY], undefined];
    const [before, now] = [this.#held.get(event.pointerId), this.#placeOf(event)];
    if (!before || before.every((side, axis) => side === now[axis])) return this.#onChange();
    this.#held.set(event.pointerId, now);
    const other = [...this.#held.values()].find((place) => place !== now);
    if (!other) return this.#zoom(1, before, now);
    const [from, to] = [before, now].map((own) =>
      own.map((side, axis) => (side + other[axis]) / 2),
    );
    const [was, is] = [before, now].map(([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1);
    this.#zoom(is / was, from, to);
  }

  /** @param {WheelEvent} event */
  #turn(event) {
    event.preventDefault();
    this.#zoom(
      ZOOM_PER_WHEEL_PIXEL ** (-event.deltaY * (event.deltaMode ? PIXELS_PER_LINE : 1)),
      this.#placeOf(event),
    );
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const { key, shiftKey } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [x, y] = this.place ?? [this.canvas.width / 2, this.canvas.height / 2];
    const about = [this.left + x * this.scale, this.top + y * this.scale];
    if (ARROWS[key])
      this.#step(
        [x, y],
        ARROWS[key].map((step) => step * (shiftKey ? LONG_STEP : 1)),
      );
    else if (["+", "=", "-"].includes(key))
      this.#zoom(key === "-" ? 1 / KEY_ZOOM : KEY_ZOOM, about);
    else if (key === "1") this.#zoom(1 / this.scale, about);
    else if (key === "0") this.fit();
    else return;
    event.preventDefault();
  }

  /**
   * Move the cursor, and pan so that it stays in view.
   * @param {number[]} from
   * @param {number[]} step
   */
  #step(from, step) {
    const sides = [this.canvas.width, this.canvas.height];
    this.cursor = from.map((side, axis) =>
      Math.min(Math.max(Math.floor(side) + step[axis], 0), sides[axis] - 1),
    );
    const at = this.cursor.map(
      (side, axis) => [this.left, this.top][axis] + (side + 0.5) * this.scale,
    );
    const inside = at.map((side, axis) =>
      Math.min(Math.max(side, MARGIN), 2 * this.#middle[axis] - MARGIN),
    );
    if (this.isFitted) this.#onChange();
    else this.#zoom(1, at, inside);
  }
}
