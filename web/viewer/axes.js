// A slider for each axis of frames, playing along one, and the choice of channels.

import { rolesOf } from "../display/look.js";
import { byId, make } from "./dom.js";

/** @import { About } from "../display/rendering.js" */

const USUAL_DURATION = 100;
const NAMES_OF_RGB = ["red", "green", "blue"];

/**
 * What to call each channel.
 * @param {About} about
 */
export function channelNames(about) {
  const { mode = "RGB", channel_names: given } = about.metadata;
  const roles = rolesOf(about, about.metadata);
  const isRgb = roles.join("").startsWith("ccc") && mode.startsWith("RGB");
  return roles.map(
    (role, at) =>
      given?.[at] ||
      ("ap".includes(role) ? "alpha" : (isRgb && NAMES_OF_RGB[at]) || `channel ${at}`),
  );
}

export class Axes {
  /** @type {HTMLInputElement[]} */
  #sliders = [];
  /** @type {HTMLButtonElement | undefined} */
  #playing;
  #about;
  #onChange;

  /**
   * @param {About} about
   * @param {() => Promise<void>} onChange
   */
  constructor(about, onChange) {
    const { shape, channelAxis, metadata } = about;
    this.#about = about;
    this.#onChange = onChange;
    const axes = [...shape.keys()].filter((axis) => axis !== channelAxis).slice(0, -2);
    const shown = axes.filter((axis) => shape[axis] > 1);
    const names = shown.map(
      (axis) => metadata.axes?.[axis] ?? (shown.length > 1 ? `Axis ${axis}` : "Frame"),
    );
    byId("axes").replaceChildren(...shown.map((axis, at) => this.#row(names[at], shape[axis])));
    const isPicture = rolesOf(about, metadata).includes("c");
    const singly = channelNames(about).map((name, at) => make("option", { value: at }, name));
    byId("channel").replaceChildren(
      ...(isPicture ? [make("option", { value: "" }, "all")] : []),
      ...singly,
    );
    const isPhotograph =
      isPicture && about.dtype === "uint8" && !rolesOf(about, metadata).includes("b");
    byId("channels").hidden = about.channels === 1 || isPhotograph;
    byId("channel").onchange = onChange;
  }

  /** The number of the frame. The last axis runs fastest. */
  get frame() {
    return this.#sliders.reduce((number, { max, value }) => number * (+max + 1) + +value, 0);
  }

  /** The channel that is shown by itself, if one is. */
  get channel() {
    return this.#about.channels > 1 && byId("channel").value
      ? Number(byId("channel").value)
      : undefined;
  }

  stop() {
    if (this.#playing) this.#playing.textContent = "Play";
    this.#playing = undefined;
  }

  /**
   * @param {string} name
   * @param {number} length
   */
  #row(name, length) {
    const id = this.#sliders.length ? `frame-${this.#sliders.length}` : "frame";
    const slider = make("input", { id, type: "range", min: 0, max: length - 1, value: 0 });
    const [output, button] = [
      make("output", {}, `0 / ${length - 1}`),
      make("button", { type: "button" }, "Play"),
    ];
    slider.oninput = () => {
      output.textContent = `${slider.value} / ${slider.max}`;
      return this.#onChange();
    };
    button.onclick = () => this.#play(button, slider);
    this.#sliders.push(slider);
    return make(
      "div",
      { className: "row" },
      make("label", { htmlFor: id }, name),
      slider,
      output,
      button,
    );
  }

  /**
   * @param {HTMLButtonElement} button
   * @param {any} slider
   */
  async #play(button, slider) {
    const wasPlaying = this.#playing === button;
    this.stop();
    if (wasPlaying) return;
    [this.#playing, button.textContent] = [button, "Pause"];
    const { metadata } = this.#about;
    while (this.#playing === button) {
      slider.value = (slider.valueAsNumber + 1) % (+slider.max + 1);
      const duration =
        (metadata.per_frame?.duration?.[this.frame] ?? metadata.duration) || USUAL_DURATION;
      await Promise.all([
        slider.oninput(),
        new Promise((resolve) => setTimeout(resolve, duration)),
      ]);
    }
  }
}
