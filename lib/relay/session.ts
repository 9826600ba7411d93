import type { Duplex } from 'node:stream';
import { Deadline } from '../core/deadline.js';
import { closed, timedOut } from '../core/errors.js';
import { nextTick, type Timer } from '../core/timers.js';
import { isPlain, SocketHandle } from '../internals/handle.js';
import { isOnEventLoop, isSocket, wasSentAway } from '../internals/socket.js';
import { cutOff, sentAway } from '../internals/source.js';
import { wasReset } from '../internals/stream-facts.js';
import { Flow, type FlowListener, type Flows } from './flow.js';
import { isHttp2, watchSilentReset, willClose } from './http2.js';
import { owesNothing, watchDelivery, watchIdle } from './progress.js';
import { Splice } from './splice.js';
import { abandon, endSink } from './streams.js';
import type { RelayOptions, RelayResult } from './types.js';

/** The life of one relay: how it ends, and what each stream is told. The same whichever engine moves the bytes. */
export class Session implements FlowListener {
  readonly #flows: Flows;
  readonly #resolve: (result: RelayResult) => void;
  readonly #reject: (error: Error) => void;
  #splice: Splice | undefined;
  #deadline: Deadline | undefined;
  #watch: Timer | undefined;
  /** The first failure, and the flow that still carries the failed stream's last bytes. */
  #failure: { error: Error; flow: Flow } | undefined;
  #settled = false;

  constructor(a: Duplex, b: Duplex, resolve: (result: RelayResult) => void, reject: (error: Error) => void) {
    this.#flows = [new Flow(a, b, this), new Flow(b, a, this)];
    this.#resolve = resolve;
    this.#reject = reject;
  }

  start(options: RelayOptions | undefined): void {
    const flows = this.#flows;
    this.#startTimers(options);
    for (const flow of flows) {
      const stream = flow.source;
      if (isSocket(stream) && wasSentAway(stream)) stream.destroy(sentAway());
      stream.allowHalfOpen = true;
      while (stream.writableCorked > 0) stream.uncork();
      // These stay for good: an error can still be on its way when the relay settles.
      stream.on('error', (error) => this.onBroken(stream, error));
      stream.on('finish', () => this.#resolveIfDone());
      stream.on('close', () => this.#onClosed(flow));
      // That socket emits nothing more.
      if (isPlain(stream)) SocketHandle.of(stream)?.onSentAway(() => nextTick(() => stream.destroy()));
    }
    this.#splice = Splice.start(flows);
    if (this.#splice === undefined) for (const flow of flows) flow.pipe();
    for (const { source } of flows)
      if (isHttp2(source)) watchSilentReset(source, () => this.onBroken(source, cutOff()));
    for (const flow of flows) if (flow.source.destroyed) this.#onClosed(flow);
  }

  onEnded(flow: Flow): void {
    if (this.#settled) return;
    if (this.#failure !== undefined) return this.#failIfNothingOwed();
    endSink(flow.sink);
    this.#resolveIfDone();
  }

  onBroken(stream: Duplex, error: Error): void {
    if (this.#settled) return;
    const [ab, ba] = this.#flows;
    const [from, to] = stream === ab.source ? [ab, ba] : [ba, ab];
    if (this.#failure === undefined) {
      this.#failure = { error, flow: from };
      to.stop();
      this.#watch?.close();
      this.#watch = watchDelivery(from, () => this.#fail(error));
    } else if (this.#failure.flow !== from) {
      return this.#fail(error);
    }
    if (stream.destroyed && !from.ended) {
      from.stop();
      from.forwardBuffered();
      from.end();
    }
    this.#failIfNothingOwed();
  }

  #startTimers(options: RelayOptions | undefined): void {
    const idleTimeout = options?.idleTimeout ?? Infinity;
    this.#deadline = Deadline.start(options, (error) => this.#fail(error));
    if (idleTimeout !== Infinity) {
      this.#watch = watchIdle(this.#flows, idleTimeout, () => this.#fail(timedOut(idleTimeout)));
    }
    // Sockets decide for themselves whether the process stays. Other streams may have only these timers to end them.
    if (this.#flows.every((flow) => isOnEventLoop(flow.source))) {
      this.#deadline?.unref();
      this.#watch?.unref();
    }
  }

  #onClosed({ source, ended }: Flow): void {
    if (this.#settled) return;
    // Node ends the writing of an HTTP/2 stream that is cancelled, and gives no error.
    if (ended && source.writableFinished && !source.errored && !wasReset(source)) return this.#resolveIfDone();
    this.onBroken(source, source.errored ?? closed('A stream was destroyed before the relay had finished'));
  }

  #resolveIfDone(): void {
    if (this.#settled || this.#failure !== undefined) return;
    if (!this.#flows.every((flow) => flow.ended && flow.sink.writableFinished && !willClose(flow.sink))) return;
    this.#release();
    const [ab, ba] = this.#flows;
    ab.source.destroy();
    ba.source.destroy();
    this.#resolve({ aToB: ab.bytes, bToA: ba.bytes });
  }

  #failIfNothingOwed(): void {
    if (this.#failure !== undefined && owesNothing(this.#failure.flow)) this.#fail(this.#failure.error);
  }

  /** An earlier failure takes the place of `error`. */
  #fail(error: Error): void {
    if (this.#settled) return;
    const cause = this.#failure?.error ?? error;
    this.#release();
    for (const { source } of this.#flows) if (!source.destroyed) abandon(source, cause);
    this.#reject(cause);
  }

  #release(): void {
    this.#settled = true;
    this.#splice?.close();
    this.#deadline?.clear();
    this.#watch?.close();
    for (const flow of this.#flows) flow.stop();
  }
}
