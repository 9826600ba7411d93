import type { Socket } from 'node:net';
import { closed, protocolError, SockpeekError } from '../core/errors.js';
import { peek } from '../peek/index.js';
import { type ProxyHeader, readProxyHeader } from '../proxy-protocol/index.js';
import { sniff, type Sniffed } from '../sniff/index.js';
import { applyProxyHeader } from '../proxy-protocol/apply.js';
import { giveToHandler, giveToServer } from '../deliver/deliver.js';
import { type ConnectionErrorReason, type Failures, ignore } from '../deliver/failures.js';
import { sendSocket } from '../hand-off/send-socket.js';
import type { Settings } from './options.js';
import type { Target } from './routes.js';
import { relayTo } from './upstream.js';

/** Takes each connection of a mux from its first byte to its target. */
export class Router {
  readonly #settings: Settings;
  readonly #failures: Failures;
  /** The oldest first. */
  readonly #undecided = new Set<Socket>();

  constructor(settings: Settings, failures: Failures) {
    this.#settings = settings;
    this.#failures = failures;
  }

  /** Never rejects. */
  async route(socket: Socket): Promise<void> {
    const { isTrusted, sniffing, silentAfter, findTarget } = this.#settings;
    // Until the socket is given away, its errors come as rejections.
    socket.on('error', ignore);
    this.#admit(socket);
    let reason: ConnectionErrorReason = 'proxy-header';
    try {
      const header = isTrusted?.(socket) ? await readProxyHeader(socket, { timeout: sniffing.timeout }) : undefined;
      if (header !== undefined) applyProxyHeader(socket, header);
      reason = 'sniff';
      const silent = silentAfter !== undefined && (await staysSilent(socket, silentAfter));
      const sniffed: Sniffed = silent ? { protocol: 'silent' } : await sniff(socket, sniffing);
      if (socket.destroyed) throw socket.errored ?? closed('The socket was closed before it was routed');
      reason = 'no-route';
      const target = findTarget(sniffed);
      if (target === undefined) throw protocolError(`No route fits ${describe(sniffed)}`);
      this.#dispatch(socket, target, sniffed, header);
    } catch (error) {
      this.#failures.close(socket, reason, error);
    }
    this.#undecided.delete(socket);
  }

  closeUndecided(): void {
    for (const socket of this.#undecided) this.#failures.close(socket, 'shutdown', closed('The mux was closed'));
    this.#undecided.clear();
  }

  /** The oldest makes way. Refusing the newest would let clients that never finish lock out those that do at once. */
  #admit(socket: Socket): void {
    const { maxUndecided } = this.#settings;
    if (this.#undecided.add(socket).size <= maxUndecided) return;
    const oldest = this.#undecided.values().next().value!;
    this.#undecided.delete(oldest);
    const message = `More connections are undecided than the "maxUndecided" option of ${maxUndecided}`;
    this.#failures.close(oldest, 'evicted', new SockpeekError('ERR_SOCKPEEK_LIMIT', message));
  }

  #dispatch(socket: Socket, target: Target, sniffed: Sniffed, header: ProxyHeader | undefined): void {
    const { connectTimeout: timeout, pauseOnConnect } = this.#settings;
    const failures = this.#failures;
    // Before any handler runs, since it may close the mux.
    this.#undecided.delete(socket);
    if (target.kind === 'upstream') {
      void relayTo(socket, target.upstream, timeout, failures);
    } else if (target.kind === 'child') {
      sendSocket(target.child, socket, sniffed, { timeout }).catch((error: unknown) => {
        // A stuck child can hold a copy of the socket, and then only a shutdown reaches the client.
        socket.end(() => failures.close(socket, 'child', error));
      });
    } else {
      failures.watch(socket);
      socket.off('error', ignore);
      const fail = (error: unknown): void => failures.close(socket, 'handler', error);
      if (target.kind === 'server') giveToServer(socket, target.server, fail);
      else giveToHandler(socket, pauseOnConnect, () => target.handler.call(undefined, socket, sniffed, header), fail);
    }
  }
}

async function staysSilent(socket: Socket, timeout: number): Promise<boolean> {
  try {
    await peek(socket, 1, { timeout });
    return false;
  } catch (error) {
    if (error instanceof SockpeekError && error.code === 'ERR_SOCKPEEK_TIMEOUT') return true;
    throw error;
  }
}

/** The client chose the name, so it is cut short and escaped before it can reach a log. */
function describe(sniffed: Sniffed): string {
  const name =
    sniffed.protocol === 'tls' ? sniffed.servername : sniffed.protocol === 'http1' ? sniffed.host : undefined;
  return `protocol "${sniffed.protocol}"${name === undefined ? '' : ` for ${JSON.stringify(name.slice(0, 255))}`}`;
}
