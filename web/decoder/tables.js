// The trained tables of the format, which are fetched when a file first needs them.

import { crc32 } from "./container/checksum.js";

const CHECKSUMS = { mesh: 0xbccd7b41, fast: 0x3fe90a08, vector: 0xe9d6913f };

/** @type {{[name: string]: Int16Array}} */
export const trained = {};

/**
 * @param {keyof typeof CHECKSUMS} name
 * @param {Uint8Array} bytes
 */
export function provideTable(name, bytes) {
  if (crc32(bytes) !== CHECKSUMS[name]) throw new Error(`tables/${name}.bin is not the right file`);
  trained[name] = new Int16Array(new Uint8Array(bytes).buffer);
}

/** @param {keyof typeof CHECKSUMS} name */
export async function loadTable(name) {
  if (trained[name]) return;
  const url = new URL(`../tables/${name}.bin`, import.meta.url);
  if (url.protocol === "file:") {
    const files = "node:fs/promises"; // In a variable, which bundlers leave alone.
    return provideTable(name, await (await import(files)).readFile(url));
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url}: HTTP ${response.status}`);
  provideTable(name, new Uint8Array(await response.arrayBuffer()));
}
