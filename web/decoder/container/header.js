import { check, checkLimit, NotAditError, TooNewError } from "../errors.js";
import { DTYPES } from "../values/dtypes.js";

/** @import { Reader } from "./fields.js" */
/** @typedef {ReturnType<typeof readHeader>} Header */

const MAGIC = [0xad, 0x49, 0x54];
const [VERSION, ANNEXED_VERSION] = [1, 3];
const MAX_FILE_BYTES = 2 ** 50;
const SOURCES = ["array", "nodata", "masked", "samples"];
const CHANNELS_FOLLOW = 7;
const TILE_UNIT = 64;
const MAX_SIDE = 2 ** 20;
const MAX_FRAMES = 2 ** 24;
const MAX_GROUP_LENGTH = 64;
export const MAX_CHANNELS = 4096;

/** @param {Reader} reader */
export function readHeader(reader) {
  const version = readVersion(reader);
  const [first, second] = reader.take(2);
  const dtype = DTYPES[first & 15];
  const hasParts = first >= 128;
  const channelField = second & 7;
  const axesAfterChannels = (second >> 3) & 3;
  const isStack = (second & 32) > 0;
  const source = SOURCES[second >> 6];
  check(dtype && axesAfterChannels <= (channelField ? 2 + +isStack : 0), "header");
  check(source !== "samples" || !(isStack || hasParts || axesAfterChannels), "header");

  const width = readSize(reader, MAX_SIDE, "columns");
  const height = readSize(reader, MAX_SIDE, "rows");
  const channels =
    channelField === CHANNELS_FOLLOW
      ? readSize(reader, MAX_CHANNELS, "channels")
      : channelField || 1;
  const frames = isStack ? readSize(reader, MAX_FRAMES, "frames") : 1;
  check(hasParts || frames <= MAX_GROUP_LENGTH, "number of frames");
  const tileWidth = hasParts ? TILE_UNIT * reader.varint(MAX_SIDE / TILE_UNIT, 1) : width;
  const tileHeight = hasParts ? TILE_UNIT * reader.varint(MAX_SIDE / TILE_UNIT, 1) : height;
  const groupLength = hasParts ? reader.varint(MAX_GROUP_LENGTH, 1) : frames;
  const tiles = Math.ceil(width / tileWidth) * Math.ceil(height / tileHeight);
  const marker = source === "nodata" || source === "masked" ? dtype.read(reader) : undefined;
  const axes = { isStack, hasChannelAxis: channelField > 0, axesAfterChannels };
  const parts = { hasParts, tileWidth, tileHeight, tiles, groupLength };
  const annex = version === ANNEXED_VERSION ? readAnnexHeader(reader) : undefined;
  return { dtype, source, marker, annex, frames, channels, height, width, ...axes, ...parts };
}

/**
 * @param {Reader} reader
 * @param {number} limit
 * @param {string} subject
 */
function readSize(reader, limit, subject) {
  const size = reader.varint() + 1;
  checkLimit(size, limit, subject);
  return size;
}

/** @param {Reader} reader */
function readAnnexHeader(reader) {
  const sections = reader.varint(2 ** 32 - 1, 1);
  const [recordBytes, directoryBytes] = [0, 1].map(() => reader.varint(MAX_FILE_BYTES));
  const checksum = reader.varint();
  return { sections, start: reader.position + recordBytes, directoryBytes, checksum };
}

/** @param {Reader} reader */
function readVersion(reader) {
  if (!reader.left || MAGIC.some((byte) => reader.byte() !== byte)) {
    throw new NotAditError("this is not an ADIT file");
  }
  const version = reader.byte();
  check(version, "version");
  if (version === VERSION || version === ANNEXED_VERSION) return version;
  throw new TooNewError(`version ${version} needs a later decoder`);
}
