import { builtin } from './builtin.js';
import { invalidType, invalidValue, outOfRange } from './errors.js';

export function checkInteger(name: string, value: unknown, min: number, max: number): asserts value is number {
  if (typeof value !== 'number') throw invalidType(name, 'of type number', value);
  if (!Number.isInteger(value)) throw outOfRange(name, 'an integer', value);
  if (value < min || value > max) throw outOfRange(name, `>= ${min} && <= ${max}`, value);
}

/** The value of an option that bounds a size or count: a whole number, or `Infinity` for no bound. */
export function limitOption(value: unknown, fallback: number, name = 'options.limit'): number {
  if (value === undefined) return fallback;
  if (value === Infinity) return value;
  checkInteger(name, value, 0, Number.MAX_SAFE_INTEGER);
  return value;
}

export function booleanOption(name: string, value: unknown, fallback: boolean): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== 'boolean') throw invalidType(name, 'of type boolean', value);
  return value;
}

export function checkOptions(options: unknown, name = 'options'): void {
  if (options !== undefined && (typeof options !== 'object' || options === null || Array.isArray(options))) {
    throw invalidType(name, 'of type object', options);
  }
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw invalidType(name, 'of type function', value);
}

/** True for an `Error` of any realm. Inside Jest, the errors that Node makes fail `instanceof Error`. */
export function isError(value: unknown): value is Error {
  if (value instanceof Error || builtin('node:util').types.isNativeError(value)) return true;
  // The reason of an aborted signal is one of these, and older versions of Node do not make it a native error.
  return Object.prototype.toString.call(value) === '[object DOMException]';
}

/** True for a `Uint8Array` of any realm. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value instanceof Uint8Array || builtin('node:util').types.isUint8Array(value));
}

/** Accepts a `Uint8Array` whose memory is still there. Check a target again after every wait: it can be transferred. */
export function checkBytes(name: string, value: unknown): asserts value is Uint8Array {
  if (!isBytes(value)) throw invalidType(name, 'an instance of Buffer or Uint8Array', value);
  if (value.length > 0) return;
  try {
    // A view that has lost its memory also has length 0, but its methods throw.
    value.at(0);
  } catch {
    throw invalidValue(name, 'is a view of an ArrayBuffer that was detached or shrunk');
  }
}

/** A private copy of a delimiter, so that the caller cannot change it during a wait. Strings are UTF-8. */
export function delimiterBytes(delimiter: unknown): Buffer {
  if (typeof delimiter !== 'string' && !isBytes(delimiter)) {
    throw invalidType('delimiter', 'of type string or an instance of Uint8Array', delimiter);
  }
  if (delimiter.length === 0) throw invalidValue('delimiter', 'must not be empty');
  return Buffer.from(delimiter);
}
