// A preview is a small part of its own, which stands for the samples that later layers lack.

import { readStream } from "./container/parts.js";
import { check } from "./errors.js";

/** @import { Record } from "./container/records.js" */

const TALL = 1;
const LASTING = 2;
const CORRECTIONS = ["correction", "low bits"];
const OWN_KINDS = ["values", "channel values", "motion", "pyramid", "extended pyramid"];
const SIDE_INFORMATION = ["values", "channel values", "motion", "holes", "contour holes"];
const FOLLOWERS = ["fast", "repeats", "sparse", "deltas", "interval", "stored"];

/** @param {Record} record */
export function readPreview({ payload, complete }) {
  check((payload[0] ?? +complete * 4) <= TALL + LASTING, "flags of a preview");
  const records = readStream(payload.subarray(1), complete);
  check(
    records.every(({ kind }) => OWN_KINDS.includes(kind)),
    "record in a preview",
  );
  return { isTall: (payload[0] & TALL) > 0, records };
}

/**
 * Put the value map first, and drop the preview once the layer after it is complete.
 * @param {Record[]} records
 */
export function withPreview(records) {
  const place = records.findIndex(({ kind }) => kind === "preview");
  if (place < 0) return records;
  check(
    records.slice(0, place).every(({ kind }) => kind.endsWith("holes")),
    "order of records",
  );
  const isCorrected = records.some(({ kind, complete }) => complete && CORRECTIONS.includes(kind));
  if (records[place].payload[0] & LASTING && !isCorrected) return records.slice(0, place + 1);
  let end = place + 1;
  while (records[end]?.complete && SIDE_INFORMATION.includes(records[end].kind)) end++;
  const hasFollower = FOLLOWERS.includes(records[end]?.kind);
  const isReplaced = hasFollower && records[end].complete;
  const kept = records.filter((_, i) => (isReplaced ? i !== place : i < end + +hasFollower));
  return kept.sort((a, b) => +b.kind.endsWith("values") - +a.kind.endsWith("values"));
}
