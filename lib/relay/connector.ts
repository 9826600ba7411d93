import { NOTHING_YET } from '../addon/binding.js';
import { descriptorBinding } from '../addon/descriptors.js';
import { spliceBinding } from '../addon/splice.js';
import { builtin } from '../core/builtin.js';
import { timedOut } from '../core/errors.js';
import { nextTick, setTimeLimit, setTimeout, type Timer } from '../core/timers.js';
import { encodePath, isAddress, resolveHost } from './resolve.js';
import { openSplicer, Subscription, type ReportListener } from './splicer.js';

/** As `net.connect` takes it. */
export type UpstreamAddress = { host?: string | undefined; port: number } | { path: string };

export interface ConnectListener {
  /** The descriptor is now the listener's to close. This can be called before `start` returns. */
  onConnect(descriptor: number): void;
  /** Never called before `start` returns. */
  onConnectError(error: Error): void;
}

/**
 * Makes one connection as `net.connect` would, with the same attempts and errors, but gives a bare descriptor. A
 * connection that is made at once, as on loopback, costs no timer and no turn of the event loop.
 */
export class Connector implements ReportListener {
  readonly #listener: ConnectListener;
  readonly #timeout: number;
  /** It is `undefined` for a Unix socket, whose one address is its path. */
  #port: number | undefined;
  #addresses: string[] = [];
  /** One for each address that has failed, so their count is also the index of the address that is being tried. */
  readonly #errors: NodeJS.ErrnoException[] = [];
  #descriptor = -1;
  #watch: Subscription | undefined;
  #attemptTimer: Timer | undefined;
  #deadline: Timer | undefined;
  #referenced = true;
  #closed = false;

  constructor(timeout: number, listener: ConnectListener) {
    this.#timeout = timeout;
    this.#listener = listener;
  }

  start(upstream: UpstreamAddress): void {
    if ('path' in upstream) return this.#tryEach([upstream.path]);
    const { host = 'localhost', port } = upstream;
    this.#port = port;
    if (isAddress(host)) return this.#tryEach([host]);
    this.#startDeadline();
    try {
      resolveHost(host, (result) => (Array.isArray(result) ? this.#tryEach(result) : this.#fail(result)));
    } catch (error) {
      this.#fail(error as Error);
    }
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.#watch?.setReferenced(referenced);
    if (referenced) this.#deadline?.ref();
    else this.#deadline?.unref();
  }

  /** The listener is not called after this. */
  close(): void {
    this.#closed = true;
    this.#deadline?.close();
    this.#closeAttempt();
  }

  onReport(): void {
    this.#onResult(spliceBinding()!.connectResult(this.#descriptor));
  }

  #tryEach(addresses: string[]): void {
    this.#addresses = addresses;
    if (!this.#closed) this.#attempt();
  }

  #attempt(): void {
    // First, so that the last free descriptor does not go to a connection that could not be relayed.
    const splicer = openSplicer();
    if (typeof splicer === 'number') return this.#onResult(splicer);
    const native = spliceBinding()!;
    const address = this.#addresses[this.#errors.length]!;
    const port = this.#port;
    const descriptor = port === undefined ? native.connectUnix(encodePath(address)) : native.connectTcp(address, port);
    if (descriptor < 0) return this.#onResult(descriptor);
    this.#descriptor = descriptor;
    const result = port === undefined ? 0 : native.connectResult(descriptor);
    if (result !== NOTHING_YET) return this.#onResult(result);

    this.#watch = new Subscription(splicer, this);
    const errno = splicer.watchConnect(this.#watch.token, descriptor);
    if (errno < 0) return this.#onResult(errno);
    if (this.#errors.length < this.#addresses.length - 1) {
      const delay = builtin('node:net').getDefaultAutoSelectFamilyAttemptTimeout();
      const { ETIMEDOUT } = builtin('node:os').constants.errno;
      this.#attemptTimer = setTimeout(() => this.#onAttemptTimeout(-ETIMEDOUT), delay).unref();
    }
    this.#startDeadline();
  }

  /** Timers run before sockets are polled, so after a long turn the connection may have been made in time. */
  #onAttemptTimeout(errno: number): void {
    const result = spliceBinding()!.connectResult(this.#descriptor);
    this.#onResult(result === NOTHING_YET ? errno : result);
  }

  #startDeadline(): void {
    const timeout = this.#timeout;
    if (timeout !== Infinity) this.#deadline ??= setTimeLimit(() => this.#fail(timedOut(timeout)), timeout);
    this.setReferenced(this.#referenced);
  }

  #onResult(errno: number): void {
    if (errno === NOTHING_YET) return;
    if (errno === 0) {
      const descriptor = this.#takeDescriptor();
      this.close();
      return this.#listener.onConnect(descriptor);
    }
    this.#closeAttempt();
    const errors = this.#errors;
    errors.push(connectError(errno, this.#addresses[errors.length]!, this.#port));
    if (errors.length < this.#addresses.length) return this.#attempt();
    this.#fail(errors.length === 1 ? errors[0]! : Object.assign(new AggregateError(errors), { code: errors[0]!.code }));
  }

  #fail(error: Error): void {
    this.#closeAttempt();
    nextTick(() => {
      if (this.#closed) return;
      this.close();
      this.#listener.onConnectError(error);
    });
  }

  /** Stops waiting for the attempt that is under way. Gives -1 if there is none. */
  #takeDescriptor(): number {
    const descriptor = this.#descriptor;
    this.#watch?.splicer.unwatchConnect(descriptor);
    this.#watch?.close();
    this.#attemptTimer?.close();
    this.#watch = this.#attemptTimer = undefined;
    this.#descriptor = -1;
    return descriptor;
  }

  #closeAttempt(): void {
    const descriptor = this.#takeDescriptor();
    if (descriptor >= 0) descriptorBinding()!.closeDescriptor(descriptor, false);
  }
}

function connectError(errno: number, address: string, port: number | undefined): NodeJS.ErrnoException {
  const code = builtin('node:util').getSystemErrorName(errno);
  const error = new Error(`connect ${code} ${address}${port === undefined ? '' : `:${port}`}`);
  return Object.assign(error, { errno, code, syscall: 'connect', address }, port === undefined ? {} : { port });
}
