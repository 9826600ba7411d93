import type { WaitOptions } from '../core/deadline.js';

export interface RelayOptions extends WaitOptions {
  /**
   * Milliseconds with no byte delivered in either direction before `ERR_SOCKPEEK_TIMEOUT`. It can run over by an
   * eighth. The default is `Infinity`. `timeout`, in contrast, bounds the whole relay.
   */
  idleTimeout?: number | undefined;
}

export interface RelayResult {
  /** The bytes taken from `a` and written to `b`, including those that `a` had already buffered. */
  aToB: number;
  /** The same for the other direction. */
  bToA: number;
}
