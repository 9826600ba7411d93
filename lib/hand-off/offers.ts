import { ignore } from '../core/callbacks.js';
import type { SenderLink } from './link.js';
import { type Answer, nextId, type Ready } from './messages.js';
import { type Parcel, refused, targetGone } from './parcel.js';

interface Offer {
  readonly id: number;
  readonly parcel: Parcel;
  readonly crossing: 'copied' | 'moved';
  giveBack: () => void;
  removeCopy: (() => void) | undefined;
}

/**
 * The sender's side of the offers in messages.ts. It makes one at a time: Node would queue the rest anyway, where they
 * cannot be withdrawn, and goes through that whole queue for each one that it sends.
 */
export class Offers {
  readonly #link: SenderLink;
  /** Is given each copy that the receiver has been told to close. */
  readonly #onStaleCopy: (removeCopy: () => void) => void;
  readonly #queue = new Set<Parcel>();
  #ready!: Ready;
  #offer: Offer | undefined;
  #awaitsLink = false;

  constructor(link: SenderLink, onStaleCopy: (removeCopy: () => void) => void) {
    this.#link = link;
    this.#onStaleCopy = onStaleCopy;
  }

  add(parcel: Parcel, ready: Ready): void {
    this.#ready = ready;
    this.#queue.add(parcel);
    this.#offerNext();
  }

  forget(parcel: Parcel): void {
    this.#queue.delete(parcel);
  }

  onAnswer(answer: Answer): void {
    const offer = this.#offer;
    if (answer.id !== offer?.id) return;
    if (answer.act === 'refused') return this.#fail(offer, refused(answer.why));
    this.#endOffer();
    this.#commit(offer);
    this.#offerNext();
  }

  /** The target has gone, and will not answer. */
  abandon(): void {
    const offer = this.#offer;
    if (offer === undefined) return;
    this.#offer = undefined;
    if (offer.removeCopy !== undefined) this.#onStaleCopy(offer.removeCopy);
    this.#link.afterWrites(() => endLoan(offer));
  }

  get #isBusy(): boolean {
    return this.#offer !== undefined || this.#awaitsLink;
  }

  #offerNext(): void {
    if (this.#isBusy || this.#queue.size === 0) return;
    if (!this.#link.isBackedUp()) return this.#offerNow();
    // A handle could not be withdrawn from behind those messages, so one that does no harm finds out when they have gone.
    this.#awaitsLink = true;
    this.#link.post({ act: 'hello' }, undefined, () => {
      this.#awaitsLink = false;
      this.#offerNow();
    });
  }

  #offerNow(): void {
    for (const parcel of this.#queue) {
      if (this.#isBusy) return;
      this.#queue.delete(parcel);
      try {
        if (canSend(this.#link, parcel)) this.#makeOffer(parcel);
      } catch (error) {
        this.#offer?.removeCopy?.();
        this.#endOffer();
        parcel.settle(error);
      }
    }
  }

  #makeOffer(parcel: Parcel): void {
    const crossing = this.#link.crossing(this.#ready, parcel.isTcp);
    const offer: Offer = (this.#offer = { id: nextId(), parcel, crossing, giveBack: ignore, removeCopy: undefined });
    const loan = crossing === 'copied' ? parcel.lend() : undefined;
    if (loan !== undefined) {
      offer.giveBack = loan.giveBack;
      offer.removeCopy = parcel.addCopy();
    }
    this.#link.post({ act: 'offer', id: offer.id, detail: parcel.detail }, loan?.handle, (error) => {
      endLoan(offer);
      if (error && this.#offer === offer) this.#fail(offer, writeFailure(error));
    });
  }

  #fail(offer: Offer, error: Error): void {
    this.#endOffer();
    offer.removeCopy?.();
    offer.parcel.settle(error);
    this.#offerNext();
  }

  #endOffer(): void {
    const offer = this.#offer;
    this.#offer = undefined;
    if (offer !== undefined) endLoan(offer);
  }

  #commit({ id, parcel, crossing, removeCopy }: Offer): void {
    try {
      if (parcel.stage === 'here' && canSend(this.#link, parcel)) {
        parcel.withdrawRival();
        const carried = parcel.carried();
        const state = { ...carried, buffered: carried.buffered?.toString('base64') ?? '' };
        const handle = crossing === 'moved' ? parcel.handOverHandle() : void parcel.handOver();
        const onWritten = (error: Error | null): void => parcel.settle(error ? writeFailure(error) : undefined);
        return this.#link.post({ act: 'take', id, state }, handle, onWritten);
      }
    } catch (error) {
      parcel.settle(error);
    }
    this.#link.post({ act: 'drop', id });
    if (removeCopy !== undefined) this.#onStaleCopy(removeCopy);
  }
}

function endLoan(offer: Offer): void {
  const { giveBack } = offer;
  offer.giveBack = ignore;
  giveBack();
}

/** The target can have gone without its event having come yet. Settles the parcel if so. */
export function canSend(link: SenderLink, parcel: Parcel): boolean {
  if (link.isOpen() && !parcel.targetIsLeaving) return true;
  parcel.settle(targetGone());
  return false;
}

function writeFailure(error: NodeJS.ErrnoException): Error {
  return ['EPIPE', 'ECONNRESET', 'EOF', 'ERR_IPC_CHANNEL_CLOSED'].includes(error.code ?? '') ? targetGone() : error;
}
