import { join } from "./container/fields.js";
import { check } from "./errors.js";
import { withPreview } from "./previews.js";

/** @import { Record } from "./container/records.js" */

/** @type {{[kind: string]: number}} How many of a kind a part may have, unless it is 1. */
const LIMITS = {
  metadata: 0,
  parts: 0,
  holes: 9,
  "contour holes": 9,
  interval: 18,
  correction: 18,
  "low bits": 18,
  pyramid: 18,
  "extended pyramid": 18,
};
const CONTINUED = ["pyramid", "extended pyramid", "mesh"];
const REPLACING_PYRAMID = ["sparse", "deltas", "fast", "repeats"];

/**
 * Whether the next record goes on with this one.
 * @param {Record} record
 * @param {number} index
 * @param {Record[]} records
 */
function isContinued({ kind }, index, records) {
  return CONTINUED.includes(kind) && records[index + 1]?.kind === kind;
}

/**
 * Drop the records that later ones make needless, and join those of one stream.
 * @param {Record[]} given
 */
export function continueStreams(given) {
  const runs = given
    .filter((...place) => !isContinued(...place))
    .map(({ kind }) => kind.replace("channel ", ""));
  for (const kind of runs)
    check(
      runs.filter((other) => other === kind).length <= (LIMITS[kind] ?? 1),
      "number of records",
    );
  const records = withPreview(given);
  const kinds = records.map(({ kind }) => kind);
  const pyramid = kinds.includes("pyramid") ? "pyramid" : "extended pyramid";
  check(pyramid !== "pyramid" || !kinds.includes("extended pyramid"), "kind of record");
  const last = kinds.lastIndexOf(pyramid);
  let dropped = records[last]?.complete && last > kinds.lastIndexOf("interval") ? "interval" : "";
  if (records.some(({ kind, complete }) => complete && REPLACING_PYRAMID.includes(kind)))
    dropped = pyramid;
  return records
    .filter(({ kind }) => kind !== dropped)
    .flatMap((record, index, kept) => {
      if (isContinued(record, index, kept)) return [];
      const stream = kept.filter(({ kind }, i) => i <= index && kind === record.kind);
      return CONTINUED.includes(record.kind)
        ? { ...record, payload: join(stream.map(({ payload }) => payload)) }
        : record;
    });
}
