import { ignore } from '../../core/callbacks.js';

/** Gives every kind of sink one shape that never waits. */
export abstract class Sink {
  /** Called when `ready`, `flushed` or `failure` may have changed. */
  onReady: () => void = ignore;
  failure: { error: unknown } | undefined;

  /** Whether it wants more now. Throws the sink's error. */
  abstract ready(): boolean;

  /** Whether all that was written, and the end, has been dealt with. Throws the sink's error. */
  abstract flushed(): boolean;

  /** The chunk becomes the sink's, unless this throws. */
  abstract write(chunk: Buffer): void;

  end(): void {}

  /** Closes the sink in a way that does not pass for a clean end. */
  abort?(error: Error | undefined): void;

  /** Lets go of the sink and leaves it open. */
  release(): void {}

  protected throwIfFailed(): void {
    if (this.failure !== undefined) throw this.failure.error;
  }

  protected readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.onReady();
  };
}
