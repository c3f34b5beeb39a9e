/** What is wrong with a file. */
export class AditError extends Error {}

export class NotAditError extends AditError {
  name = "NotAditError";
}

export class TruncatedError extends AditError {
  name = "TruncatedError";
  message = "the file ends too early";
}

export class DamagedError extends AditError {
  name = "DamagedError";
}

export class TooNewError extends AditError {
  name = "TooNewError";
}

export class TooLargeError extends AditError {
  name = "TooLargeError";
}

/**
 * Report damage unless a rule holds.
 * @param {unknown} holds
 * @param {string} subject
 * @returns {asserts holds}
 */
export function check(holds, subject) {
  if (!holds) throw new DamagedError(`the file is damaged: bad ${subject}`);
}

/**
 * @param {number} value
 * @param {number} limit
 * @param {string} subject
 */
export function checkLimit(value, limit, subject) {
  if (value > limit) throw new TooLargeError(`${value} ${subject} are over the limit of ${limit}`);
}

/**
 * Run `read` until its bytes run out, which is damage if they are complete.
 * @template T
 * @param {boolean} complete
 * @param {() => T} read
 */
export function untilEnd(complete, read) {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof TruncatedError)) throw error;
    check(!complete, "length of a record");
    return undefined;
  }
}
