import { Deadline, type WaitOptions } from '../deadline.js';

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
