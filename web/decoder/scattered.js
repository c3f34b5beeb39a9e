// Files of samples.

import { listOf } from "./arithmetic.js";
import { coders } from "./coders/table.js";
import { check, untilEnd } from "./errors.js";
import { continueStreams } from "./streams.js";
import { roundToEven } from "./values/dtypes.js";
import { defaultMap, lookUp, readValueMap } from "./values/value-map.js";

/** @import { Header } from "./container/header.js" */
/** @import { Container } from "./container/records.js" */
/** @import { Dtype } from "./values/dtypes.js" */

const ORDER = /^(values )?((tree|mesh) (correction )*)?$/;
const COUNT_BITS = 40;

/**
 * @param {Container} container
 * @param {number} limit
 */
export function readSamples({ header, records }, limit) {
  const { dtype, channels } = header;
  const joined = continueStreams(records);
  check(
    ORDER.test(joined.map(({ kind }) => `${kind.replace("channel ", "")} `).join("")),
    "order of records",
  );
  let map = defaultMap(dtype);
  let samples = { x: new Int32Array(), y: new Int32Array(), values: dtype.allocate(0) };
  for (const record of joined) {
    if (record.kind.endsWith("values")) {
      if (!record.complete) break;
      map = untilEnd(true, () => readValueMap(record, dtype, channels)) ?? map;
      check(!map.isPalette, "value map");
    } else if (record.kind === "correction") {
      coders.corrections.applyCorrection(record, dtype, samples.values);
    } else {
      const decode = record.kind === "tree" ? coders.tree.decodeTree : coders.mesh.decodeMesh;
      const { x, y, values } = decode(record, header, limit);
      const order = new Int32Array(x.keys()).sort((a, b) => y[a] - y[b] || x[a] - x[b]);
      const codes = new Int32Array(values.length).map(
        (_, i) => values[order[Math.floor(i / channels)] * channels + (i % channels)],
      );
      samples = {
        x: order.map((i) => x[i]),
        y: order.map((i) => y[i]),
        values: lookUp(map, dtype, codes, map.lookups.length > 1 ? x.length || 1 : 1),
      };
    }
  }
  return samples;
}

/**
 * @param {ReturnType<typeof readSamples>} samples
 * @param {Header} header
 */
export function drawSamples({ x, y, values }, header) {
  const { dtype, channels, height, width } = header;
  const area = height * width;
  const picture = dtype.allocate(area * channels);
  const all = listOf(x.length, (i) =>
    listOf(channels, (channel) => values[i * channels + channel]),
  );
  const usable = [...x.keys()].filter((i) =>
    all[i].every((bits) => Number.isFinite(Number(dtype.toValue(bits)))),
  );
  if (usable.length) {
    const shared = !dtype.isFloat && integerScale(dtype, all.flat());
    const scales = listOf(
      channels,
      (channel) =>
        shared ||
        floatScale(
          dtype,
          usable.map((i) => all[i][channel]),
        ),
    );
    const counts = usable.flatMap((i) =>
      scales.map((scale, channel) => scale.toCount(all[i][channel])),
    );
    const drawn = coders.drawing.draw(
      { x: usable.map((i) => x[i]), y: usable.map((i) => y[i]), values: counts },
      header,
    );
    for (let i = 0; i < drawn.length; i++)
      picture[i] = scales[Math.floor(i / area)].toBits(drawn[i]);
  }
  for (const [i, sample] of all.entries()) {
    for (const [channel, bits] of sample.entries())
      picture[channel * area + y[i] * width + x[i]] = bits;
  }
  return picture;
}

/**
 * @param {Dtype} dtype
 * @param {(number | bigint)[]} values
 */
function integerScale(dtype, values) {
  const ordinals = BigUint64Array.from(values, (bits) => dtype.toOrdinal(bits)).sort();
  const [least, most] = [ordinals[0], ordinals[values.length - 1]];
  const shift = BigInt(Math.max((most - least).toString(2).length - COUNT_BITS, 0));
  return {
    toCount: (/** @type {number | bigint} */ bits) =>
      Number((dtype.toOrdinal(bits) - least) >> shift),
    toBits: (/** @type {number} */ count) => dtype.fromOrdinal((BigInt(count) << shift) + least),
  };
}

/**
 * @param {Dtype} dtype
 * @param {(number | bigint)[]} values
 */
function floatScale(dtype, values) {
  const halves = Float64Array.from(values, (bits) => dtype.toValue(bits) / 2).sort();
  const [least, most] = [halves[0], halves[values.length - 1]];
  let unit = Number.MIN_VALUE;
  while (most - least >= unit * 2 ** COUNT_BITS) unit *= 2;
  const toCount = (/** @type {number | bigint} */ bits) =>
    roundToEven((dtype.toValue(bits) / 2 - least) / unit);
  const exact = new Map(
    dtype.size === 8 ? values.reverse().map((bits) => [toCount(bits), bits]) : [],
  );
  return {
    toCount,
    toBits: (/** @type {number} */ count) =>
      exact.get(count) ?? dtype.fromFloat(2 * Math.min(count * unit + least, most) + 0),
  };
}
