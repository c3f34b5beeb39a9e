import { check } from "../errors.js";
import { inflate } from "./inflate.js";
import { MAX_METADATA_BYTES } from "./records.js";

/** @import { Reader } from "./fields.js" */

const MAX_DEPTH = 64;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d[\d.eE+-]*/g;
const FLOATS = new Map(Object.entries({ nan: NaN, inf: Infinity, "-inf": -Infinity }));

/** @param {Uint8Array} bytes */
export function decodeText(bytes) {
  return orDamage(() => new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes));
}

/**
 * @param {Reader} reader
 * @returns {{[key: string]: unknown}}
 */
export function readAttributes(reader) {
  const text = decodeText(inflate(reader, MAX_METADATA_BYTES));
  const attributes = orDamage(() => restore(JSON.parse(text.replace(STRING_OR_NUMBER, tag)), 1));
  check(attributes && Object.getPrototypeOf(attributes) === Object.prototype, "attributes");
  return attributes;
}

/**
 * JSON.parse would round large integers, so they pass as strings, marked by a letter.
 * @param {string} token
 */
function tag(token) {
  if (token[0] === '"') return `"s${token.slice(1)}`;
  return /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(+token) ? `"i${token}"` : token;
}

/**
 * @param {any} value
 * @param {number} depth
 * @returns {any}
 */
function restore(value, depth) {
  if (typeof value === "string") return value[0] === "i" ? BigInt(value.slice(1)) : value.slice(1);
  if (typeof value !== "object" || !value) return value;
  const keys = Object.keys(value);
  const only = keys.length === 1 && keys[0];
  if (only === "s$bytes" || only === "s$float") {
    const text = value[only].slice(1);
    check(value[only][0] === "s" && (only === "s$bytes" || FLOATS.has(text)), "attributes");
    return only === "s$float"
      ? FLOATS.get(text)
      : Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  }
  check(depth <= MAX_DEPTH, "attributes");
  if (Array.isArray(value)) return value.map((item) => restore(item, depth + 1));
  return Object.fromEntries(
    keys.map((key) => [key.replace(/^s\$?/, ""), restore(value[key], depth + 1)]),
  );
}

/**
 * @template T
 * @param {() => T} parse
 */
function orDamage(parse) {
  try {
    return parse();
  } catch {
    check(false, "text in the metadata");
  }
}
