import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { limitOption } from '../core/validate.js';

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
