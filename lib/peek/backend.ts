/** Makes more of a stream's bytes visible, for as long as calls wait on it. */
export interface Backend {
  /** No byte will follow those that have arrived. */
  readonly ended: boolean;
  /** The kernel has given its last byte, whatever it counts: a Unix socket can count urgent data that it never gives. */
  readonly drained?: boolean;
  /**
   * `need` bytes are needed in all, and those in the stream's buffer and the kernel's queue were not enough. Gives true
   * if things have changed since; otherwise the owner is woken when they may have.
   */
  want(need: number, buffered: number, queued: number): boolean;
  onRefChange?(): void;
  stop(): void;
}

export interface BackendOwner {
  /** Whether a waiting call lets bytes move to the stream's buffer. */
  readonly maySpill: boolean;
  wake(): void;
  /** Adds bytes to the stream's buffer. */
  append(chunk: Buffer): void;
  /** Fails the `kernelOnly` calls, or all of them, with `NOT_IN_KERNEL`. Gives true if there were any. */
  refuse(reason: string, all: boolean): boolean;
}

/**
 * The milliseconds until the next look at a source that cannot signal, and has been still for `still` of them. It goes
 * by the time that has passed and not by the count of looks, so Windows' 15.6 ms tick delays only the first few.
 */
export function backOff(still: number): number {
  return Math.min(Math.max(still >> 1, 1), 1000);
}
