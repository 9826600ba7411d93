import { checkWaitOptions, type WaitOptions } from '../core/deadline.js';
import { ignore } from '../core/callbacks.js';
import { checkFunction } from '../core/validate.js';
import { within } from './within.js';

/** Closes something once, and then runs the user's `onClose`, however that went. */
export class Closer {
  readonly #onClose: (() => unknown) | undefined;
  #done: Promise<void> | undefined;

  constructor(onClose: (() => unknown) | undefined) {
    if (onClose !== undefined) checkFunction('options.onClose', onClose);
    this.#onClose = onClose;
  }

  get started(): boolean {
    return this.#done !== undefined;
  }

  /** Only the first call runs `work`, sees its failure, and runs `last`. The options end the wait, never the closing. */
  async close(work: () => Promise<void>, options: WaitOptions | undefined, last = ignore): Promise<void> {
    let outcome = this.#done;
    if (outcome === undefined) {
      let finish!: () => void;
      // Set first, because `work` can run code that closes again.
      this.#done = new Promise((resolve) => (finish = resolve));
      outcome = this.#run(work).finally(last);
      outcome.catch(ignore).then(finish, ignore);
    }
    checkWaitOptions(options);
    return within(outcome, options);
  }

  async #run(work: () => Promise<void>): Promise<void> {
    const onClose = this.#onClose;
    try {
      await work();
    } finally {
      await onClose?.();
    }
  }
}
