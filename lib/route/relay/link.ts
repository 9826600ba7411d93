import { spliceBinding, type NativeSplicer, type Side } from '../../binding-splice.js';

export type OnReport = (side: Side, report: number, errno: number) => void;

const listeners = new Map<number, OnReport>();
let splicer: NativeSplicer | undefined;
let nextToken = 0;
let keepingAlive = 0;

function openSplicer(): NativeSplicer | undefined {
  const opened = spliceBinding()?.openSplicer((token, ...report) => listeners.get(token)?.(...report));
  return typeof opened === 'number' ? undefined : opened;
}

/** Two descriptors that the addon moves bytes between. Every member is safe to use after `close()`. */
export class Link {
  readonly #splicer: NativeSplicer;
  readonly #token: number;
  #totals: readonly [number, number] | undefined;
  #keepsAlive = false;

  private constructor(splicer: NativeSplicer, token: number) {
    this.#splicer = splicer;
    this.#token = token;
  }

  /** Gives `undefined` if the system refuses, as it does when it is out of descriptors. The next call tries again. */
  static open(first: number, second: number, onReport: OnReport): Link | undefined {
    const token = nextToken++;
    splicer ??= openSplicer();
    if (splicer === undefined || splicer.link(token, first, second) < 0) return undefined;
    listeners.set(token, onReport);
    return new Link(splicer, token);
  }

  start(side: Side): void {
    this.#splicer.start(this.#token, side);
  }

  moved(side: Side): number {
    return this.#totals?.[side] ?? this.#splicer.moved(this.#token, side);
  }

  keepAlive(keep: boolean): void {
    if (keep === this.#keepsAlive || this.#totals !== undefined) return;
    this.#keepsAlive = keep;
    keepingAlive += keep ? 1 : -1;
    this.#splicer.keepAlive(keepingAlive > 0);
  }

  close(): void {
    if (this.#totals !== undefined) return;
    this.keepAlive(false);
    this.#totals = [this.moved(0), this.moved(1)];
    this.#splicer.unlink(this.#token);
    listeners.delete(this.#token);
  }
}
