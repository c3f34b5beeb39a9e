import { bitLength, clamp, listOf, MAX_CODE, unfold } from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { RansDecoder } from "../entropy/rans.js";
import { check, untilEnd } from "../errors.js";
import { sampleCount } from "../shape.js";

/** @import { Record } from "../container/records.js" */
/** @import { Shape } from "../shape.js" */

const TABLES = 21;
const [COLOUR, SOURCE, COLUMNS, LENGTH, RUN, LITERAL, RESIDUAL] = [2, 3, 4, 6, 10, 14, 16];
const [PREDICTED, ABOVE, LISTED] = [0, 1, 2];
const NEW_DISTANCE = 3;
const MAX_COUNT = 4096;

/**
 * @param {Record} record
 * @param {Shape} shape
 * @param {Int32Array} [preview]
 */
export function decodeRepeats({ payload, complete }, shape, preview) {
  const pixels = untilEnd(complete, () => new Pixels(new Reader(payload), shape));
  untilEnd(complete, () => {
    while (pixels && pixels.made < pixels.count) pixels.readBlock();
  });
  if (!pixels?.made) return undefined;
  const codes = preview?.slice() ?? new Int32Array(sampleCount(shape));
  const area = shape.height * shape.width;
  for (const [channel, values] of pixels.values.entries()) {
    for (let i = 0; i < pixels.made; i++) {
      const at = i + (Math.floor(i / area) * (shape.channels - 1) + channel) * area;
      codes[at] = Math.min(pixels.lowest + values[i], MAX_CODE);
    }
  }
  return codes;
}

class Pixels {
  made = 0;

  /**
   * @param {Reader} reader
   * @param {Shape} shape
   */
  constructor(reader, { frames, channels, height, width }) {
    this.lowest = reader.varint(MAX_CODE);
    this.mask = (1 << reader.varint(Math.min(20, 63 / channels), 1)) - 1;
    const colours = reader.varint(MAX_COUNT);
    this.decoder = new RansDecoder(reader, TABLES);
    let before = new Uint32Array(colours);
    this.colours = listOf(channels, () => {
      before = this.decoder.list(colours, COLOUR).map((number, i) => unfold(number) + before[i]);
      return before;
    });
    this.width = width;
    this.recent = width;
    this.count = frames * height * width;
    this.values = listOf(channels, () => new Int32Array(this.count));
  }

  readBlock() {
    const { decoder } = this;
    const [count] = decoder.list(1);
    check(count >= 1 && count <= MAX_COUNT, "match");
    const sources = decoder.list(count, SOURCE);
    const columns = decoder.listBy(
      sources.map((source) => (source < NEW_DISTANCE ? 0 : COLUMNS + +(source > NEW_DISTANCE))),
    );
    const lengths = decoder.listBy(sources.map((source) => LENGTH + Math.min(source, 3)));
    const runs = decoder.listBy(sources.map((source) => RUN + Math.min(source, 3)));
    check(runs.reduce((sum, run) => sum + run) <= MAX_COUNT, "match");
    const literals = decoder.listBy(
      [...runs].flatMap((run) => listOf(run, (i) => LITERAL + +(i > 0))),
    );
    const residuals = [
      decoder.list(literals.filter((literal) => literal === PREDICTED).length, RESIDUAL),
    ];
    for (let i = 0; i < this.values.length - 1; i++) {
      const tables = residuals[i].map(
        (number) => RESIDUAL + 1 + Math.min((bitLength(number) + 1) >> 1, 3),
      );
      residuals.push(decoder.listBy(tables));
    }
    for (let match = 0, literal = 0, residual = 0; match < count; match++) {
      const size = runs[match] + lengths[match];
      check(size && this.made + size <= this.count, "match");
      for (let i = 0; i < runs[match]; i++, literal++) {
        this.addLiteral(literals[literal], residuals, residual);
        residual += +(literals[literal] === PREDICTED);
      }
      this.copy(sources[match], columns[match], lengths[match]);
    }
  }

  /**
   * @param {number} literal
   * @param {Uint32Array[]} residuals
   * @param {number} residual
   */
  addLiteral(literal, residuals, residual) {
    const at = this.made++;
    check(literal - LISTED < this.colours[0].length, "colour");
    for (let channel = 0, change = 0; channel < this.values.length; channel++) {
      const values = this.values[channel];
      const above = values[at - this.width] ?? 0;
      if (literal === PREDICTED) {
        const left = values[at - 1] ?? 0;
        const slope = left + above - (values[at - this.width - 1] ?? 0);
        change = unfold(residuals[channel][residual]) + (channel < 3 ? change : 0);
        values[at] =
          (clamp(slope, Math.min(left, above), Math.max(left, above)) + change) & this.mask;
      } else
        values[at] =
          literal === ABOVE ? above : this.colours[channel][literal - LISTED] & this.mask;
    }
  }

  /**
   * @param {number} source
   * @param {number} columns
   * @param {number} length
   */
  copy(source, columns, length) {
    if (source >= NEW_DISTANCE)
      this.recent = (source - NEW_DISTANCE) * this.width + unfold(columns);
    const distance = [this.width, 1][source] ?? this.recent;
    check(!length || (distance >= 1 && distance <= this.made), "match");
    for (const values of this.values) {
      for (let at = this.made; at < this.made + length; at++) values[at] = values[at - distance];
    }
    this.made += length;
  }
}
