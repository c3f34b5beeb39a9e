import { clamp, listOf, MAX_CODE } from "../../arithmetic.js";
import { Reader } from "../../container/fields.js";
import { RangeDecoder } from "../../entropy/range-decoder.js";
import { check, untilEnd } from "../../errors.js";
import { planeOf } from "../../shape.js";
import { likenessOf } from "../likeness.js";
import { Distribution } from "./distribution.js";
import { Layout } from "./layout.js";
import { Learner } from "./learner.js";
import { Plane } from "./plane.js";

/** @import { Record } from "../../container/records.js" */
/** @import { Shape } from "../../shape.js" */
/** @import { Link } from "../motion.js" */
/** @typedef {ReturnType<typeof readHeader>} Header */
/** @typedef {{[name: string]: Int32Array}} Intervals */

/**
 * @param {(name: string) => Int32Array} make
 * @returns {Intervals}
 */
function intervalsOf(make) {
  return Object.fromEntries(
    ["estimate", "lower", "upper", "bound", "error"].map((name) => [name, make(name)]),
  );
}

/** @param {number} count */
export function startIntervals(count) {
  return intervalsOf((name) =>
    new Int32Array(count).fill(name === "upper" || name === "bound" ? MAX_CODE : 0),
  );
}

/** @param {Intervals} intervals */
export function codesOf({ estimate, lower, upper, bound }) {
  return estimate.map((value, i) =>
    clamp((value + 8) >> 4, upper[i] - bound[i], lower[i] + bound[i]),
  );
}

/**
 * A layer in which another coder keeps a table.
 * @param {Uint8Array} payload
 * @param {number} height
 * @param {number} width
 */
export function decodeTable(payload, height, width) {
  const intervals = startIntervals(height * width);
  decodeInterval(
    { kind: "interval", payload, complete: true },
    { frames: 1, channels: 1, height, width },
    intervals,
    [],
  );
  return codesOf(intervals);
}

/**
 * @param {Record} record
 * @param {Shape} shape
 * @param {Intervals} intervals
 * @param {Link[]} links
 * @param {Uint8Array} [skipped]
 */
export function decodeInterval({ payload, complete }, shape, intervals, links, skipped) {
  untilEnd(complete, () => {
    const reader = new Reader(payload);
    const header = readHeader(reader, shape);
    const distribution = new Distribution(header, new RangeDecoder(reader.takeUpTo(), complete));
    /** @type {Learner[]} */
    const learners = [];
    for (let frame = 0; frame < shape.frames; frame++) {
      const link = links.find(
        (link) => link.frame === frame && link.references.every((other) => other.frame < frame),
      );
      let turn = 0;
      for (const plane of planesOf(header, shape, intervals, frame, link)) {
        const kind = 2 * Math.min(turn++, 4) + (link ? 1 : 0);
        learners[kind] ??= new Learner(header, plane.firstWeights());
        const own = intervalsOf((name) => planeOf(intervals[name], shape, frame, plane.channel));
        plane.decode(
          learners[kind],
          distribution,
          own,
          skipped && planeOf(skipped, shape, frame, plane.channel),
        );
      }
    }
  });
}

/**
 * @param {Reader} reader
 * @param {Shape} shape
 */
function readHeader(reader, shape) {
  const flags = reader.varint(31);
  const [colour, bare, nested, hashed, wide] = listOf(5, (bit) => (flags & (1 << bit)) > 0);
  check(!colour || shape.channels >= 3, "colour flag");
  const lowest = reader.varint(MAX_CODE);
  const highest = lowest + reader.varint(MAX_CODE - lowest);
  return {
    colour,
    bare,
    nested,
    hashed,
    wide,
    lowest,
    highest,
    bound: reader.varint(highest - lowest),
  };
}

/**
 * Each plane must be decoded before the next is made.
 * @param {Header} header
 * @param {Shape} shape
 * @param {Intervals} intervals
 * @param {number} frame
 * @param {Link} [link]
 */
function* planesOf(header, shape, { estimate, error }, frame, link) {
  const { colour, bare, nested, lowest, highest } = header;
  const layout = new Layout(shape.height, shape.width);
  const isDifference = (/** @type {number} */ channel) =>
    colour && (channel === 0 || channel === 2);
  /** @param {(channel: number) => Int32Array} make */
  function own(make) {
    const planes = listOf(shape.channels, (channel) => layout.padded(make(channel)));
    return planes.map((plane, channel) =>
      isDifference(channel) ? plane.map((value, i) => value - planes[1][i]) : plane,
    );
  }
  const priors = bare ? [] : own((channel) => planeOf(estimate, shape, frame, channel));
  const middle = layout.zeros.slice().fill(8 * (lowest + highest));
  const likenesses = link && own((channel) => likenessOf(link, estimate, shape, channel));
  const right = new Uint8Array(shape.height * shape.width);
  /** @type {Plane[]} */
  let earlier = [];
  for (let turn = 0; turn < shape.channels; turn++) {
    const channel = colour && turn < 2 ? 1 - turn : turn;
    const plane = new Plane(header, layout, channel, {
      prior: priors[channel] ?? (isDifference(channel) ? layout.zeros : middle),
      oldSize:
        link || nested
          ? layout.padded(planeOf(error, shape, link ? frame - 1 : frame, channel))
          : layout.zeros,
      likeness: likenesses?.[channel],
      otherPriors: priors.filter(
        (_, other) => colour && channel < 3 && other < 3 && other !== channel,
      ),
      green: isDifference(channel) ? earlier[0] : undefined,
      earlier,
      right,
    });
    yield plane;
    earlier = [...earlier.slice(-1), plane];
  }
}
