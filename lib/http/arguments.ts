import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { invalidType } from '../core/errors.js';
import { checkBytes, isBytes, limitOption } from '../core/validate.js';

/** Taken by every call that keeps a body in memory. */
export interface BodyOptions extends WaitOptions {
  /** The most bytes of the body to keep. The default is 1 MiB. */
  limit?: number | undefined;
}

/** Checks the options, and gives their limit. */
export function bodyLimit(options: BodyOptions | undefined): number {
  checkWaitOptions(options);
  return limitOption(options?.limit, 1024 * 1024);
}

/** The bytes of a body that the caller gave. They may be `body` itself, or a view of Node's shared slab. */
export function bodyBytes(name: string, body: unknown): Uint8Array {
  if (typeof body === 'string') return Buffer.from(body);
  if (!isBytes(body)) throw invalidType(name, 'of type string or an instance of Uint8Array', body);
  checkBytes(name, body);
  return body;
}
