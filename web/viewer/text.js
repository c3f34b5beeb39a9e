// What the viewer says, as plain text.

/** @import { About } from "../display/rendering.js" */

const MOST_BYTES_IN_HEX = 16;
const MOST_CHARACTERS = 200_000;
const FLOAT32_DIGITS = 9;

/** @param {number} count */
export function grouped(count) {
  return count.toLocaleString("en");
}

/** @param {number | undefined} bound */
export function boundText(bound) {
  if (bound === undefined) return "";
  // More digits rather than a bound that is too low.
  const short = Number(bound.toPrecision(4));
  return bound ? `≤ ${short >= bound ? short : bound}` : "exact";
}

/**
 * The shortest text that stands for a value.
 * @param {number | bigint} value
 * @param {string} dtype
 */
export function valueText(value, dtype) {
  if (dtype === "bool") return String(Boolean(value));
  for (let digits = 1; dtype === "float32" && digits <= FLOAT32_DIGITS; digits++) {
    const short = Number(Number(value).toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return String(value);
}

/**
 * A coordinate, without the last digits that arithmetic has left.
 * @param {number} place
 */
export function placeText(place) {
  return String(Number(place.toPrecision(14)));
}

/**
 * How near to the truth the values of a prefix are.
 * @param {About} about
 */
export function accuracyText({ layers, tolerance, isWhole }) {
  const bound = layers.filter((layer) => layer.bound !== undefined).at(-1)?.bound;
  if (bound === 0) return "exact";
  if (bound === undefined) return isWhole ? "approximate" : "a preview";
  if (!tolerance) return `error ${boundText(bound)}`;
  const own = tolerance.noise
    ? `${tolerance.maxNoiseError} deviations`
    : `${placeText(100 * tolerance.maxRelativeError)}%`;
  return `error ≤ ${own}${tolerance.maxError ? ` or ${tolerance.maxError}` : ""}`;
}

/**
 * @param {number} size
 * @param {number} total
 * @param {About | undefined} about
 */
export function statusText(size, total, about) {
  const facts = [
    `of ${grouped(total)} bytes`,
    `${((100 * size) / Math.max(total, 1)).toFixed(1)}%`,
  ];
  if (!about) return facts.join(" · ");
  if (about.isTable) return [...facts, "mean heights of a table"].join(" · ");
  const rate = `${((8 * size) / (about.frames * about.height * about.width)).toFixed(2)} bpp`;
  return [...facts, about.source === "samples" ? "samples" : rate, accuracyText(about)].join(" · ");
}

/** @param {object} metadata */
export function metadataText(metadata) {
  const text = linesOf(metadata, "").trim() || "none";
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : text;
}

/**
 * @param {unknown} value
 * @param {string} indent
 * @returns {string}
 */
function linesOf(value, indent) {
  if (value instanceof Uint8Array) {
    const start = Array.from(value.subarray(0, MOST_BYTES_IN_HEX), (byte) =>
      byte.toString(16).padStart(2, "0"),
    );
    return `${grouped(value.length)} bytes, ${start.join("")}${value.length > start.length ? "…" : ""}`;
  }
  if (Array.isArray(value)) return `[${value.map((item) => linesOf(item, indent)).join(", ")}]`;
  if (typeof value !== "object" || !value) return String(value ?? null);
  return Object.entries(value)
    .map(([key, item]) => {
      const shown =
        key === "xmp" && item instanceof Uint8Array ? new TextDecoder().decode(item) : item;
      return `\n${indent}${key}: ${linesOf(shown, `${indent}  `)}`;
    })
    .join("");
}
