import type { Socket } from 'node:net';
import { Report, spliceBinding, type Side } from '../addon/splice.js';
import { systemError } from '../core/errors.js';
import { nextTick, type Timer } from '../core/timers.js';
import { isPlain, SocketHandle } from '../internals/handle.js';
import { nodeHandleOf, noteActivity, pauseReading } from '../internals/socket.js';
import type { Flow, Flows } from './flow.js';
import { Link } from './link.js';
import { watchActivity } from './progress.js';
import type { ReportListener } from './splicer.js';
import { afterWrites } from './streams.js';

const SIDES = [0, 1] as const;

/** The socket's owner, if a splice could have both the reading and the writing of the socket to itself. */
function ownerIfFree(socket: Socket): SocketHandle | undefined {
  const owner = socket.destroyed || socket.writableEnded ? undefined : SocketHandle.of(socket);
  return owner?.locate() && owner.isFree ? owner : undefined;
}

/** Takes a relay's two sockets from Node and has the kernel move their bytes. Each end goes back through the streams. */
export class Splice implements ReportListener {
  readonly #flows: Flows;
  readonly #sockets: readonly [Socket, Socket];
  readonly #failed = [false, false];
  #link: Link | undefined;
  #activity: Timer | undefined;

  private constructor(flows: Flows, a: Socket, b: Socket) {
    this.#flows = flows;
    this.#sockets = [a, b];
  }

  /** Gives `undefined` for streams that cannot be spliced. If that shows only later, the flows are set to pipe. */
  static start(flows: Flows): Splice | undefined {
    const { source: a, sink: b } = flows[0];
    if (!isPlain(a) || !isPlain(b) || spliceBinding() === undefined) return undefined;
    const splice = new Splice(flows, a, b);
    splice.#startOnceConnected();
    return splice;
  }

  close(): void {
    this.#link?.close();
    this.#activity?.close();
  }

  #startOnceConnected(): void {
    const pending = this.#sockets.find((socket) => socket.pending && !socket.destroyed);
    if (pending !== undefined && !this.#sockets.some((socket) => socket.destroyed)) {
      this.#sockets.forEach(pauseReading);
      pending.once('connect', () => this.#startOnceConnected());
    } else if (!this.#takeOver()) {
      for (const flow of this.#flows) flow.pipe();
    }
  }

  #takeOver(): boolean {
    const [first, second] = this.#sockets.map(ownerIfFree);
    if (first === undefined || second === undefined) return false;
    const link = Link.open(first.descriptor, second.descriptor, this);
    if (typeof link === 'number') return false;
    this.#link = link;

    const onRefChange = () => link.setReferenced(this.#sockets.some((socket) => nodeHandleOf(socket)?.hasRef()));
    onRefChange();
    for (const side of SIDES) {
      const socket = this.#sockets[side];
      const read = (this.#flows[side].spliced = () => link.moved(side));
      const written = () => link.moved(side === 0 ? 1 : 0);
      const owner = side === 0 ? first : second;
      pauseReading(socket);
      owner.enter('relaying', { onClosing: () => this.#onClosing(socket), onRefChange });
      owner.countRelayed(read, written);
    }
    this.#refreshTimeouts();
    for (const side of SIDES) this.#startFlow(this.#flows[side], () => link.start(side));
    return true;
  }

  /** Each direction waits only for its own sink: a peer may not read until it has been read from. */
  #startFlow(flow: Flow, start: () => void): void {
    if (flow.source.readableEnded) return flow.end();
    flow.forwardBuffered();
    if (flow.sink.writableLength === 0) start();
    else afterWrites(flow.sink, start);
  }

  /** Node sees none of the traffic, so `socket.setTimeout` would take a busy socket for an idle one. */
  #refreshTimeouts(): void {
    const shortest = Math.min(...this.#sockets.map((socket) => socket.timeout || Infinity));
    if (shortest === Infinity) return;
    this.#activity = watchActivity(this.#flows, shortest, () => this.#sockets.forEach(noteActivity)).unref();
  }

  #onClosing(socket: Socket): void {
    this.close();
    // `child.send` closes the handle and tells the socket nothing.
    if (!socket.destroyed) nextTick(() => socket.destroy());
  }

  onReport(side: Side, report: number, errno: number): void {
    const flow = this.#flows[side];
    if (report === Report.readFailed) {
      flow.source.destroy(systemError(errno, 'read'));
    } else if (report === Report.writeFailed) {
      this.#failed[side] = true;
      flow.listener.onBroken(flow.source, systemError(errno, 'write'));
    } else if (this.#failed[side]) {
      // The write took the socket's error, which is why the read found an end.
      flow.end();
    } else {
      flow.source.push(null);
      flow.pipe();
    }
  }
}
