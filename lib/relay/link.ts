import type { Side } from '../addon/splice.js';
import { openSplicer, Subscription, type ReportListener } from './splicer.js';

/** Two descriptors that the addon moves bytes between; see native/splice.h. Every member is safe after `close()`. */
export class Link extends Subscription {
  /** The counts at the close. */
  #fromFirst = 0;
  #fromSecond = 0;

  /** Gives an error if the system refuses. Nothing is read until the link is started. */
  static open(first: number, second: number, listener: ReportListener): Link | number {
    const splicer = openSplicer();
    if (typeof splicer === 'number') return splicer;
    const link = new Link(splicer, listener);
    const errno = splicer.link(link.token, first, second);
    if (errno === 0) return link;
    link.close();
    return errno;
  }

  start(side: Side): void {
    this.splicer.start(this.token, side);
  }

  run(header: Buffer | undefined): void {
    if (header === undefined) this.splicer.run(this.token);
    else this.splicer.run(this.token, header);
  }

  moved(side: Side): number {
    if (!this.closed) return this.splicer.moved(this.token, side);
    return side === 0 ? this.#fromFirst : this.#fromSecond;
  }

  isDrained(side: Side): boolean {
    return this.splicer.isDrained(this.token, side) === 1;
  }

  override close(): void {
    if (this.closed) return;
    this.#fromFirst = this.moved(0);
    this.#fromSecond = this.moved(1);
    this.splicer.unlink(this.token);
    super.close();
  }
}
