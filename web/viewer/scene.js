// One frame as it is shown: its pixels, the dots of its samples, and the text for any place in it.

import { lookOf, numberAt, propertiesOf } from "../display/look.js";
import { orient, orientationOf } from "../display/orientation.js";
import { paint, shownSize } from "../display/painting.js";
import { channelNames } from "./axes.js";
import { surfaceOf } from "./surface.js";
import { accuracyText, placeText, valueText } from "./text.js";

/** @import { Decoded } from "./source.js" */
/** @import { Stage } from "./stage.js" */
/** @typedef {{x: ArrayLike<number>, y: ArrayLike<number>, z?: ArrayLike<number>}} Points */

/** A dot so many pixels of the screen from the pointer is read in the place of the pixel. */
const SNAP = 6;
const MOST_DOTS = 200_000;

export class Scene {
  /**
   * @param {Decoded} decoded
   * @param {number} frame
   * @param {number | undefined} channel
   * @param {Points | undefined} points Of a file of samples, or of a table.
   */
  constructor(decoded, frame, channel, points) {
    const { about, picture, first } = decoded;
    this.decoded = decoded;
    this.frame = frame - first;
    this.channel = channel;
    this.properties = propertiesOf(about.metadata, frame);
    this.size = shownSize(picture, this.properties);
    this.look = lookOf(picture, this.properties, channel);
    this.turning = orient(picture, orientationOf(this.properties.exif));
    this.origin = (about.metadata.origin ?? [0, 0]).map(Number);
    this.scale = (about.metadata.scale ?? [1, 1]).map(Number);
    this.surface =
      this.look.isLight || about.isTable ? undefined : surfaceOf(picture, this.frame, this.look);
    /** @type {Points | undefined} */
    this.points = points ?? this.surface?.points;
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {number[]} range
   * @param {Uint8Array | undefined} colourMap
   */
  paintOn(canvas, range, colourMap) {
    const { properties, surface, size } = this;
    const look = surface
      ? { ...this.look, channels: [0], alpha: undefined, markers: [] }
      : this.look;
    const image = new ImageData(size.width, size.height);
    const style = {
      properties,
      look,
      range,
      colourMap: look.channels.length > 1 ? undefined : colourMap,
    };
    paint(surface?.picture ?? this.decoded.picture, surface ? 0 : this.frame, style, image.data);
    if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    canvas.getContext("2d")?.putImageData(image, 0, 0);
  }

  /**
   * Call `visit` with each point's number and its place in the picture as that is shown.
   * @param {(number: number, x: number, y: number) => void} visit
   */
  #eachPoint(visit) {
    const { points, turning } = this;
    const [[left, top], [across, down]] = this.decoded.about.isTable
      ? [this.origin, this.scale]
      : [
          [0, 0],
          [1, 1],
        ];
    for (let i = 0; points && i < points.x.length; i++) {
      const [column, row] = [(points.x[i] - left) / across, (points.y[i] - top) / down];
      visit(i, turning.xOf(column, row) + 0.5, turning.yOf(column, row) + 0.5);
    }
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Stage} stage
   */
  drawDots(context, { left, top, scale, element: { clientWidth, clientHeight } }) {
    /** @type {number[]} */
    const places = [];
    this.#eachPoint((_, x, y) => {
      const [across, down] = [left + x * scale, top + y * scale];
      if (across > 0 && down > 0 && across < clientWidth && down < clientHeight)
        places.push(across, down);
    });
    const covered =
      Math.min(this.size.width * scale, clientWidth) *
      Math.min(this.size.height * scale, clientHeight);
    const side = Math.min(Math.max(Math.sqrt((2 * covered) / places.length) / 4, 0.7), 5);
    context.fillStyle = "#ff5a3c";
    for (let i = 0; i < places.length; i += 2 * Math.ceil(places.length / 2 / MOST_DOTS))
      context.fillRect(places[i] - side / 2, places[i + 1] - side / 2, side, side);
  }

  /**
   * @param {number[]} place
   * @param {number} reach In pixels of the picture.
   */
  #nearest([x, y], reach) {
    let nearest;
    this.#eachPoint((number, across, down) => {
      const distance = Math.max(Math.abs(across - x), Math.abs(down - y));
      if (distance <= reach) [nearest, reach] = [number, distance];
    });
    return /** @type {number | undefined} */ (nearest);
  }

  /**
   * The lines that say what is at a place.
   * @param {number[]} place
   * @param {number | undefined} zoom Given if the pointer goes to the nearest dot.
   */
  read(place, zoom) {
    const { points, turning, size } = this;
    const { about } = this.decoded;
    const [x, y] = place.map(Math.floor);
    if (x < 0 || y < 0 || x >= size.width || y >= size.height) return "";
    const near = zoom && this.#nearest(place, Math.max(SNAP / zoom, 0.5));
    if (points && near !== undefined && about.isTable) {
      const [across, down, height] = [points.x, points.y, points.z].map(
        (each) => each && placeText(each[near]),
      );
      return [`x ${across}, y ${down}`, height, "a point of the table"].filter(Boolean).join("\n");
    }
    if (points && near !== undefined) return this.#readPixel(points.x[near], points.y[near], true);
    const isSample =
      about.source !== "samples" || this.#nearest([x + 0.5, y + 0.5], 0) !== undefined;
    return this.#readPixel(turning.columnOf(x, y), turning.rowOf(x, y), isSample);
  }

  /**
   * @param {number} column
   * @param {number} row
   * @param {boolean} isSample
   */
  #readPixel(column, row, isSample) {
    const { about, picture } = this.decoded;
    const bridged = Number(this.surface?.picture.valueAt(row * picture.width + column));
    const names = channelNames(about).map((name) =>
      about.channels > 1 || about.metadata.channel_names ? `${name} ` : "",
    );
    let isKnown = false;
    const values = names.map((name, channel) => {
      const index = picture.indexOf(column, row, channel, this.frame);
      const isHole = Number.isNaN(numberAt(picture, index, this.look.markers));
      const isBridged = isHole && channel === this.look.channels[0] && Number.isFinite(bridged);
      isKnown ||= !isHole || isBridged;
      if (isBridged) isSample = false;
      const own = isHole ? "hole" : valueText(picture.valueAt(index), picture.dtype);
      return name + (isBridged ? Number(bridged.toPrecision(5)) : own);
    });
    const [x, y] = [column, row].map((side, axis) =>
      placeText(this.origin[axis] + this.scale[axis] * side),
    );
    const accuracy = about.isTable
      ? "the mean height about here"
      : isSample
        ? accuracyText(about)
        : "interpolated";
    const isPlain = !isKnown || (accuracy === "exact" && !this.points);
    return [`x ${x}, y ${y}`, values.join(", "), ...(isPlain ? [] : [accuracy])].join("\n");
  }
}
