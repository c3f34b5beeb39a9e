// The vector coder's passes, in their order. Here its lanes take turns.

import { ceilShift } from "../../../arithmetic.js";
import { layOut } from "./layout.js";
import { LIKELY, MAP, REST, Stream, WHOLE } from "./stream.js";

/** @import { Shape } from "../../../shape.js" */
/** @import { Frame } from "../index.js" */

const LIKELY_LEAD = 2;
const LEAST_AREA_FOR_SETS = 2 ** 14;

/**
 * Throws a TruncatedError where a stream runs out.
 * @param {Frame} frame
 * @param {Shape} shape
 * @param {Uint8Array[]} payloads
 */
export function readVectorPasses({ bands, lastSplit, isStepped }, shape, payloads) {
  const pairs = layOut(bands, shape);
  const streams = payloads.map((payload) => new Stream(payload, isStepped));
  const area = ceilShift(shape.height, 1) * ceilShift(shape.width, 1);
  const isLarge = area >= LEAST_AREA_FOR_SETS && !isStepped;
  const highest = bands.reduce((most, band) => Math.max(most, band.gain + 8 * band.planes), 0);
  for (let key = highest; key > -16; key--) {
    for (const [number, band] of bands.entries()) {
      const [plane, lead] = [
        (key + LIKELY_LEAD - band.gain) >> 3,
        (key + LIKELY_LEAD - band.gain) & 7,
      ];
      const isSplit =
        band.gain + 8 * plane >= lastSplit && plane >= WHOLE && plane < band.planes - 1;
      if (plane < 0 || plane >= band.planes || (lead && !(lead === LIKELY_LEAD && isSplit)))
        continue;
      const stream = streams[Math.max(streams.length - 1 - band.level, 0)];
      const early = key + 2 * Math.min(band.level, 2) - lastSplit;
      const sets = isLarge ? 1 << (+(early < 20) + +(early < 8)) : 1;
      const [own, map] = pairs[number];
      const role = 4 * Math.min(band.channel, 2) + band.orientation;
      if (!lead) stream.readPass(map, role, plane, MAP, sets);
      stream.readPass(
        own,
        role,
        plane,
        lead ? LIKELY : isSplit ? REST : Math.min(plane, WHOLE),
        sets,
      );
      band.isFinished = !lead && plane === 0;
    }
  }
}
