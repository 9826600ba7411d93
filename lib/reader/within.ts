import { Deadline, type WaitOptions } from '../core/deadline.js';

/** Whether a call with these options can end before its source has answered. */
export function mayGiveUp(options: WaitOptions | undefined): boolean {
  return options?.signal !== undefined || (options?.timeout ?? Infinity) !== Infinity;
}

/** Settles as `work` does, or at the deadline. `options` must have passed `checkWaitOptions`. */
export function within<T>(work: Promise<T>, options: WaitOptions | undefined, onExpiry?: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const deadline = Deadline.start(options, (error) => {
      reject(error);
      onExpiry?.();
    });
    work.finally(() => deadline?.clear()).then(resolve, reject);
  });
}
