import type { ChildProcess } from 'node:child_process';
import type { Worker } from 'node:worker_threads';
import { channelBinding } from '../addon/channel.js';
import { now, setImmediate, setInterval, type Timer } from '../core/timers.js';
import type { NodeHandle } from '../internals/socket.js';
import { ChannelSender } from './channel-sender.js';
import type { LinkListener, SenderLink } from './link.js';
import { CHANNEL_VERSION, nextId, type Ready, type ToSender } from './messages.js';
import { canSend, Offers } from './offers.js';
import { type Parcel, targetGone } from './parcel.js';
import { isConnected, linkToChild } from './process-link.js';
import { type HandOffTarget, isThread, processOf } from './target.js';
import { linkToThread, threadRefusal } from './thread-link.js';

/** How often a channel's slots are read when the receiver, being in a long handler or stuck, does not say to. */
const CHECK_INTERVAL = 100;

/** How long offers are used after a channel could not be set up, as when either side is out of descriptors. */
const RETRY_DELAY = 1000;

type State =
  /** `hello` has no answer yet. */
  | { name: 'greeting' }
  /** The receiver is there, and has no channel. */
  | { name: 'ready'; ready: Ready }
  | { name: 'joining'; ready: Ready; id: number; channel: ChannelSender; farEnd: NodeHandle }
  | Joined
  | { name: 'gone' };

interface Joined {
  name: 'joined';
  ready: Ready;
  id: number;
  channel: ChannelSender;
  mark: number;
}

/** By target, so a cluster worker and its process are both keys for one outbox. */
const outboxes = new WeakMap<HandOffTarget, Outbox>();

/** All the sends to one target. It puts each on the channel if there is one, and otherwise makes an offer of it. */
export class Outbox implements LinkListener {
  readonly #link: SenderLink;
  readonly #offers: Offers;
  readonly #unsettled = new Set<Parcel>();
  /** The parcels that can go, and have not been given to the channel or to `#offers`. */
  #queue = new Set<Parcel>();
  #state: State = { name: 'greeting' };
  #flushIsDue = false;
  #noChannelUntil = 0;
  #checks: Timer | undefined;
  /** Copies that the receiver closes as soon as it runs, and so before it next says anything. */
  readonly #staleCopies: (() => void)[] = [];
  readonly #onStaleCopy = (removeCopy: () => void): void => void this.#staleCopies.push(removeCopy);

  /** Throws if the target has gone, or is a thread that cannot be given sockets. */
  static of(target: HandOffTarget): Outbox {
    let outbox = outboxes.get(target);
    if (outbox === undefined) {
      const receiver = isThread(target) ? target : processOf(target)!;
      outbox = outboxes.get(receiver) ?? new Outbox(receiver);
      outboxes.set(receiver, outbox).set(target, outbox);
    }
    if (!outbox.#link.isOpen()) throw targetGone();
    return outbox;
  }

  private constructor(receiver: ChildProcess | Worker) {
    if (isThread(receiver)) {
      const refusal = threadRefusal() ?? (receiver.threadId === -1 ? targetGone() : undefined);
      if (refusal !== undefined) throw refusal;
      this.#link = linkToThread(receiver, this);
    } else {
      if (!isConnected(receiver)) throw targetGone();
      this.#link = linkToChild(receiver, this);
    }
    this.#offers = new Offers(this.#link, this.#onStaleCopy);
    this.#link.post({ act: 'hello' });
  }

  /** Settles the parcel if the target goes away, even before it is queued. */
  register(parcel: Parcel): void {
    parcel.keeper = this;
    this.#unsettled.add(parcel);
  }

  /** Like `child.send`, it reads the detail before it returns, if the receiver can take the parcel. It may settle it. */
  send(parcel: Parcel): void {
    const state = this.#state;
    if (parcel.stage !== 'here') return;
    if (state.name === 'ready' && !this.#mayOpenChannel(state.ready)) return this.#offer(parcel, state.ready);
    try {
      this.enqueue(state.name === 'joined' ? state.channel.prepare(parcel) : parcel);
    } catch (error) {
      parcel.settle(error);
    }
  }

  /** It goes at the end of this turn of the event loop, in a batch with the others. */
  enqueue(parcel: Parcel): void {
    if (parcel.stage !== 'here') return;
    this.#queue.add(parcel);
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    setImmediate(this.#onTurnEnd);
  }

  forget(parcel: Parcel): void {
    this.#unsettled.delete(parcel);
    this.#queue.delete(parcel);
    this.#offers.forget(parcel);
  }

  onMessage(message: ToSender): void {
    const state = this.#state;
    this.#removeStaleCopies();
    if (message.act === 'ready') {
      if (state.name === 'greeting') this.#state = { name: 'ready', ready: message };
    } else if (state.name === 'joining' && message.id === state.id) {
      const { ready, id, channel, farEnd } = state;
      if (message.act === 'joined') {
        farEnd.close();
        this.#state = { name: 'joined', ready, id, channel, mark: 0 };
      } else {
        this.#useOffers(ready);
      }
    } else {
      this.#offers.onAnswer(message);
    }
    this.#flush();
  }

  onGone(hasExited: boolean): void {
    this.#offers.abandon();
    this.#leaveChannel({ name: 'gone' });
    if (hasExited) this.#link.afterWrites(() => this.#removeStaleCopies());
    for (const parcel of this.#unsettled) parcel.settle(targetGone());
  }

  #removeStaleCopies(): void {
    while (this.#staleCopies.length > 0) this.#staleCopies.pop()!();
  }

  readonly #onTurnEnd = (): void => {
    this.#flushIsDue = false;
    this.#flush();
  };

  #flush(): void {
    if (this.#queue.size === 0) return;
    if (this.#state.name === 'ready') this.#openChannel(this.#state.ready);
    while (this.#state.name === 'joined' && this.#queue.size > 0 && this.#sendBatch(this.#state));
    for (const parcel of this.#queue) {
      if (this.#state.name !== 'ready') return;
      this.#offer(parcel, this.#state.ready);
    }
  }

  #offer(parcel: Parcel, ready: Ready): void {
    this.#queue.delete(parcel);
    this.#offers.add(parcel, ready);
  }

  #mayOpenChannel({ channelVersion }: Ready): boolean {
    return channelVersion === CHANNEL_VERSION && channelBinding() !== undefined && now() >= this.#noChannelUntil;
  }

  #openChannel(ready: Ready): void {
    if (!this.#mayOpenChannel(ready) || !this.#link.isOpen()) return;
    let channel: ChannelSender | undefined;
    try {
      channel = new ChannelSender(channelBinding()!, ready.probe === null, (isBroken) => this.#onWake(isBroken));
      const state = (this.#state = { name: 'joining', ready, id: nextId(), channel, farEnd: channel.farEnd() });
      this.#link.post({ act: 'join', id: state.id }, state.farEnd, (error) => {
        if (error) this.onMessage({ act: 'refused', id: state.id, why: error.message });
      });
    } catch {
      if (this.#state.name === 'ready') channel?.close(this.#onStaleCopy);
      this.#useOffers(ready);
    }
  }

  #useOffers(ready: Ready): void {
    this.#noChannelUntil = now() + RETRY_DELAY;
    this.#leaveChannel({ name: 'ready', ready });
  }

  /** Closes the channel, if there is one. The parcels that the receiver has not taken go back to the head of the queue. */
  #leaveChannel(next: State): void {
    const state = this.#state;
    this.#state = next;
    if (state.name === 'joining' && next.name === 'gone') this.#link.afterWrites(() => state.farEnd.close());
    else if (state.name === 'joining') state.farEnd.close();
    if (!('channel' in state)) return;
    const { taken, withdrawn } = state.channel.close(this.#onStaleCopy);
    this.#queue = new Set([...withdrawn, ...this.#queue]);
    // All are closed before any caller is told, since it could otherwise cancel one and serve it a second time.
    for (const parcel of taken) parcel.handOver();
    for (const parcel of taken) parcel.settle(undefined);
  }

  /** Gives false if the channel has no room for more. */
  #sendBatch(state: Joined): boolean {
    const { channel, ready } = state;
    const { room } = channel;
    this.#checks ??= setInterval(() => this.#check(), CHECK_INTERVAL).unref();
    if (room === 0) return false;
    const prepared: Parcel[] = [];
    for (const parcel of this.#queue) {
      try {
        if (!canSend(this.#link, parcel)) continue;
        if (!parcel.reserveChannel()) this.#offer(parcel, ready);
        else if (prepared.push(channel.prepare(parcel)) === room) break;
      } catch (error) {
        parcel.settle(error);
      }
    }
    if (this.#link.needsMark()) this.#link.post({ act: 'mark', id: state.id, mark: ++state.mark });
    // The application's code has run meanwhile, and may have closed some.
    const batch = prepared.filter((parcel) => parcel.stage === 'here' && parcel.descriptor >= 0);
    if (batch.length === 0) return true;
    try {
      const count = channel.send(batch, state.mark);
      for (let i = 0; i < count; i++) this.#queue.delete(batch[i]!);
      return count > 0;
    } catch {
      this.#useOffers(ready);
      return false;
    }
  }

  #onWake(isBroken: boolean): void {
    const state = this.#state;
    if (state.name !== 'joined') return;
    state.channel.collect();
    if (isBroken) this.#useOffers(state.ready);
    else state.channel.writeRest();
    this.#flush();
  }

  #check(): void {
    this.#onWake(false);
    const state = this.#state;
    if (state.name !== 'joined' || (state.channel.isIdle && this.#queue.size === 0)) {
      this.#checks?.close();
      this.#checks = undefined;
    } else if (!this.#link.isOpen()) {
      // Node puts off 'disconnect' while a handle is unacknowledged.
      this.#leaveChannel({ name: 'greeting' });
      for (const parcel of this.#queue) parcel.settle(targetGone());
    } else if (state.channel.isStuckWithCopies()) {
      // A copy in the channel would keep its client connected, whoever served it next. Nothing more is sent until the
      // receiver answers.
      this.#leaveChannel({ name: 'greeting' });
      this.#link.post({ act: 'hello' });
    }
  }
}
