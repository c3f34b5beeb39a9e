// From a part's records to its values.

import { clamp, MAX_CODE } from "./arithmetic.js";
import { decodePyramid } from "./coders/pyramid/index.js";
import { coders } from "./coders/table.js";
import { Reader } from "./container/fields.js";
import { check, untilEnd } from "./errors.js";
import { applyHoles, MASKED, MISSING, readMask, SET_ASIDE, union } from "./holes.js";
import { readPreview } from "./previews.js";
import { planeOf, sampleCount } from "./shape.js";
import { continueStreams } from "./streams.js";
import { defaultMap, lookUp, readValueMap } from "./values/value-map.js";

/** @import { Link } from "./coders/motion.js" */
/** @import { Intervals } from "./coders/interval/index.js" */
/** @import { Part } from "./container/parts.js" */
/** @import { Record } from "./container/records.js" */
/** @import { Samples } from "./geometry/drawing.js" */
/** @import { Holes } from "./holes.js" */
/** @import { Dtype, Elements } from "./values/dtypes.js" */

const NEEDED_WHOLE = ["values", "channel values", "motion", "region"];
const MAX_SUM = 2 ** 26;
const MOST_FRAMES_AS_CHANNELS = 4;

/**
 * @param {Part} part
 * @param {Dtype} dtype
 * @returns {{values: Elements, mask?: Uint8Array, markers?: (number | bigint)[]}}
 */
export function decodePart(part, dtype, guess = false) {
  const [first, ...rest] = part.records;
  if (first?.kind === "as channels") {
    const fits =
      part.channels === 1 && part.frames <= MOST_FRAMES_AS_CHANNELS && !first.payload.length;
    check(fits && !rest.some(({ kind }) => kind === first.kind), "order of records");
    // The planes lie in the same order either way.
    return decodePart({ ...part, frames: 1, channels: part.frames, records: rest }, dtype, guess);
  }
  const state = new State(part, dtype);
  for (const record of continueStreams(part.records)) {
    if (!record.complete && NEEDED_WHOLE.includes(record.kind)) break;
    state.apply(record);
  }
  const values = state.shownValues();
  const holes = guess && (state.standIn || state.picture) ? state.holes : state.allHoles();
  applyHoles(values, holes, dtype);
  /** @type {Uint8Array | undefined} */
  let mask;
  for (const { role, samples } of holes) if (role === MASKED) mask = union(mask, samples);
  const markers = holes
    .filter(({ role }) => role === MISSING)
    .map(({ value }) => dtype.toValue(value));
  return { values, mask, markers };
}

class State {
  /** @type {string[]} */
  seen = [];
  /** @type {Holes[]} */
  holes = [];
  /** @type {Holes | undefined} */
  awaited;
  /** @type {Uint8Array | undefined} */
  skipped;
  isSkippedByChannel = false;
  /** @type {Link[]} */
  links = [];
  /** @type {{codes: Int32Array, unit: number} | undefined} */
  picture;
  /** @type {Samples | undefined} Drawn when first used. */
  drawing;
  /** @type {Intervals | undefined} */
  intervals;
  /** @type {Elements | undefined} */
  corrected;
  /** @type {Elements | undefined} The values of a preview record. */
  standIn;
  /** @type {((sample: number) => unknown) | undefined} Where those are shown; by default everywhere. */
  isUnreached;

  /**
   * @param {Part} part
   * @param {Dtype} dtype
   */
  constructor(part, dtype) {
    const { frames, channels, height, width } = part;
    this.part = part;
    this.dtype = dtype;
    this.map = defaultMap(dtype);
    this.valueShape = { frames, channels, height, width };
    this.shape = this.valueShape;
  }

  /**
   * @param {unknown} condition
   * @param {string[]} earlierKinds
   */
  refuse(condition, ...earlierKinds) {
    check(!condition && !earlierKinds.some((kind) => this.seen.includes(kind)), "order of records");
  }

  /** @param {Record} record */
  apply(record) {
    const { shape, dtype, skipped } = this;
    const kind = record.kind.replace("contour ", "");
    const reader = new Reader(record.payload);
    if (kind !== "correction" && kind !== "low bits") this.refuse(false, "stored");
    switch (kind) {
      case "values":
      case "channel values":
        this.refuse(this.picture || this.drawing || this.intervals || skipped);
        this.map = untilEnd(true, () => readValueMap(record, dtype, shape.channels)) ?? this.map;
        if (this.map.isPalette) this.shape = { ...shape, channels: 1 };
        break;
      case "holes":
        this.refuse(this.map.isPalette);
        untilEnd(record.complete, () => this.addHoles(reader, record));
        break;
      case "region":
        this.refuse(this.map.isPalette);
        this.skipZeros(reader, record);
        break;
      case "motion":
        this.links = untilEnd(true, () => coders.motion.readLinks(reader, shape)) ?? [];
        break;
      case "tree":
      case "mesh": {
        this.refuse(shape.frames > 1, "interval");
        const decode = kind === "tree" ? coders.tree.decodeTree : coders.mesh.decodeMesh;
        const samples = decode(record, shape, Infinity);
        this.show(undefined);
        if (samples.x.length) this.drawing = samples;
        break;
      }
      case "as channels":
        this.refuse(true);
        break;
      case "preview":
        this.standIn = this.previewValues(record);
        break;
      case "pyramid":
      case "extended pyramid": {
        const picture = decodePyramid(record, shape);
        if (picture) this.addLikenesses(picture.codes);
        this.show(picture?.codes, picture?.unit);
        break;
      }
      case "grid":
        this.show(coders.grid.decodeGrid(record, shape));
        break;
      case "bi-level":
        this.show(new Int32Array(readMask(reader, record, shape).bits));
        break;
      case "fast":
      case "repeats": {
        this.refuse(false, "tree", "mesh", "interval", "fast", "repeats");
        const preview = this.standIn ? new Int32Array(sampleCount(shape)).fill(-1) : this.preview();
        const codes =
          kind === "fast"
            ? coders.fast.decodeFast(record, shape, preview, skipped, !this.standIn)
            : coders.repeats.decodeRepeats(record, shape, preview);
        if (codes) this.isUnreached = this.byCode((i) => codes[i] < 0);
        if (codes) this.show(codes);
        else this.show(this.picture?.codes, this.picture?.unit);
        break;
      }
      case "sparse":
      case "deltas":
        this.addSparse(record);
        break;
      case "interval":
        this.intervals ??= this.startIntervals();
        coders.interval.decodeInterval(record, shape, this.intervals, this.links, skipped);
        this.corrected = undefined;
        this.isUnreached = this.byCode((i) => this.intervals?.bound[i] === MAX_CODE);
        break;
      case "stored":
        this.isUnreached = coders.corrections.isNotStored(record, dtype, this.valueShape);
        this.corrected = coders.corrections.decodeStored(record, dtype, this.valueShape);
        break;
      default:
        this.corrected = this.presentValues();
        coders.corrections[kind === "correction" ? "applyCorrection" : "applyLowBits"](
          record,
          dtype,
          this.corrected,
          skipped,
        );
    }
    this.seen.push(kind);
  }

  /** @param {Int32Array | undefined} codes */
  show(codes, unit = 1) {
    const { intervals } = this;
    this.corrected = undefined;
    if (!intervals) [this.picture, this.drawing] = [codes && { codes, unit }, undefined];
    else if (codes) {
      intervals.estimate = codes.map((code, i) =>
        clamp((code * 16) / unit, 16 * intervals.lower[i], 16 * intervals.upper[i]),
      );
    }
  }

  /** @param {Record} record */
  previewValues(record) {
    const { isTall, records } = readPreview(record);
    const { frames, channels, height, width } = this.valueShape;
    const sides = isTall ? { frames: 1, height: frames * height } : {};
    const { values } = decodePart({ ...this.part, ...sides, records }, this.dtype);
    if (!isTall) return values;
    const area = height * width;
    const dealt = this.dtype.allocate(values.length);
    for (let plane = 0; plane < frames * channels; plane++) {
      const from = ((plane % channels) * frames + Math.floor(plane / channels)) * area;
      for (let i = 0; i < area; i++) dealt[plane * area + i] = values[from + i];
    }
    return dealt;
  }

  /**
   * Ask of a sample what is known of its code, which a palette has for all channels.
   * @param {(code: number) => unknown} holds
   */
  byCode(holds) {
    const { channels, height, width } = this.valueShape;
    const area = height * width;
    if (!this.map.isPalette) return holds;
    return (/** @type {number} */ i) => holds(Math.floor(i / area / channels) * area + (i % area));
  }

  shownValues() {
    const { standIn, isUnreached } = this;
    if (standIn && !isUnreached) return standIn;
    const values = this.presentValues();
    for (let i = 0; standIn && i < values.length; i++) if (isUnreached?.(i)) values[i] = standIn[i];
    return values;
  }

  allHoles() {
    return this.awaited ? [...this.holes, this.awaited] : this.holes;
  }

  usePicture() {
    const { drawing, shape } = this;
    if (!drawing) return this.picture;
    const area = shape.height * shape.width;
    const isSample = new Uint8Array(area);
    for (const [i, x] of drawing.x.entries()) isSample[drawing.y[i] * shape.width + x] = 1;
    const { holes } = this;
    const codes = new Int32Array(coders.drawing.draw(drawing, shape));
    const isCovered = codes.every(
      (_, i) => isSample[i % area] || holes.some(({ samples }) => samples[i]),
    );
    this.picture = {
      codes: isCovered ? codes.map((code, i) => code * isSample[i % area]) : codes,
      unit: 1,
    };
    this.drawing = undefined;
    return this.picture;
  }

  /** The picture as codes, unless there are intervals. */
  preview() {
    const picture = this.intervals ? undefined : this.usePicture();
    if (picture?.unit !== 16) return picture?.codes;
    const codes = new Int32Array(picture.codes.length);
    for (let i = 0; i < codes.length; i++) codes[i] = (picture.codes[i] + 8) >> 4;
    return codes;
  }

  presentValues() {
    if (this.corrected) return this.corrected;
    const codes = this.intervals
      ? coders.interval.codesOf(this.intervals)
      : (this.preview() ?? new Int32Array(sampleCount(this.shape)));
    return lookUp(this.map, this.dtype, codes, this.shape.frames);
  }

  startIntervals() {
    const intervals = coders.interval.startIntervals(sampleCount(this.shape));
    const picture = this.usePicture();
    if (picture)
      intervals.estimate = picture.codes.map((code) =>
        clamp((code * 16) / picture.unit, 0, 16 * MAX_CODE),
      );
    return intervals;
  }

  /**
   * @param {Reader} reader
   * @param {Record} record
   */
  skipZeros(reader, record) {
    const { bits, isByChannel } = readMask(reader, record, this.shape);
    const samples = bits.map((bit) => 1 - bit);
    if (samples.includes(1)) {
      this.skipped = union(this.skipped, samples);
      this.isSkippedByChannel ||= isByChannel;
    }
    return samples;
  }

  /**
   * @param {Reader} reader
   * @param {Record} record
   */
  addHoles(reader, record) {
    const [role, value] = [reader.varint(SET_ASIDE), this.dtype.read(reader)];
    if (record.complete) this.holes.push({ role, value, samples: this.skipZeros(reader, record) });
    else this.awaited ??= { role, value, samples: new Uint8Array(sampleCount(this.shape)).fill(1) };
  }

  /** @param {Int32Array} codes */
  addLikenesses(codes) {
    for (const link of this.links) {
      for (let channel = 0; channel < this.shape.channels; channel++) {
        const plane = planeOf(codes, this.shape, link.frame, channel);
        plane.set(
          coders.likeness
            .likenessOf(link, codes, this.shape, channel)
            .map((code, i) => code + plane[i]),
        );
        check(
          plane.every((code) => Math.abs(code) <= MAX_SUM),
          "motion",
        );
      }
    }
  }

  /** @param {Record} record */
  addSparse(record) {
    const { holes, skipped } = this;
    check(holes.length && skipped && !this.isSkippedByChannel, "order of records");
    this.awaited = undefined;
    const decode =
      record.kind === "sparse" ? coders.sparse.decodeSparse : coders.deltas.decodeDeltas;
    const { codes, unreached } = decode(record, this.shape, skipped);
    this.isUnreached = (i) => unreached[i];
    if (!unreached.includes(1)) return this.show(codes);
    const missing = {
      ...(holes.find(({ role }) => role !== SET_ASIDE) ?? holes[0]),
      samples: unreached,
    };
    const preview = this.preview();
    if (preview || this.standIn) this.awaited = missing;
    else {
      holes.push(missing);
      this.skipped = union(skipped, unreached);
    }
    this.show(preview ? codes.map((code, i) => (unreached[i] ? preview[i] : code)) : codes);
  }
}
