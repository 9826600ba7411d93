import type { Server, Socket } from 'node:net';
import { socketBeneath } from '../internals/http-server.js';
import { onceGone, startReading } from '../internals/servers.js';
import { closeIdle, Drain, type HttpTarget, noteStart, type Scope } from './drain.js';
import type { Failures } from './failures.js';
import { admits, adoptServer, busyHttpServers, type TargetServer } from './servers.js';

/** The sockets that one mux or receiver has given to servers and handlers. Each must be paused, and no method throws. */
export class Deliveries implements Scope {
  readonly #failures: Failures;
  /** Those that are still open here, each with its server. */
  readonly #open = new Map<Socket, TargetServer | undefined>();
  #isDraining = false;
  /** There is one only while it has a socket to work on, so that it keeps nothing alive. */
  #drain: Drain | undefined;

  constructor(failures: Failures) {
    this.#failures = failures;
  }

  get size(): number {
    return this.#open.size;
  }

  /** Closes the socket if the server's `blockList` or `maxConnections` refuses it. */
  toServer(socket: Socket, server: Server): void {
    try {
      if (admits(server, socket)) this.toAdmittingServer(socket, server);
      else socket.destroy();
    } catch (error) {
      this.#failures.close(socket, 'handler', error);
    }
  }

  /** For a server that `admits` has already asked. */
  toAdmittingServer(socket: Socket, server: Server): void {
    try {
      const target = adoptServer(server);
      if (target.speaksHttp) noteStart(socket);
      this.#add(socket, target);
      target.serve(socket);
    } catch (error) {
      this.#failures.close(socket, 'handler', error);
    }
  }

  /** `call` runs the handler, whose rejection counts as a throw. */
  toHandler(socket: Socket, stayPaused: boolean, call: () => unknown): void {
    const fail = (error: unknown): void => this.#failures.close(socket, 'handler', error);
    try {
      this.#add(socket, undefined);
      if (!stayPaused) startReading(socket);
      const result = call();
      if (result !== undefined) Promise.resolve(result).catch(fail);
    } catch (error) {
      fail(error);
    }
  }

  closeIdle(): void {
    closeIdle(this);
  }

  closeAll(): void {
    for (const socket of this.#open.keys()) socket.destroy();
  }

  /** From now on, closes each HTTP connection as soon as that fails no request. */
  drain(): void {
    this.#isDraining = true;
    this.#updateDrain();
  }

  stopDraining(): void {
    this.#isDraining = false;
    this.#updateDrain();
  }

  /** All of them, since a socket may have reached one through a TLS server or another mux. */
  servers(): Iterable<HttpTarget> {
    return busyHttpServers();
  }

  owns(socket: Socket): boolean {
    for (let layer: Socket | undefined = socket; layer !== undefined; layer = socketBeneath(layer)) {
      if (this.#open.has(layer)) return true;
    }
    return false;
  }

  givenSockets(): Socket[] {
    return [...this.#open.keys()].filter((socket) => this.#open.get(socket)?.speaksHttp);
  }

  #add(socket: Socket, target: TargetServer | undefined): void {
    this.#failures.watch(socket);
    this.#open.set(socket, target);
    const isAwaited = target?.add() ?? false;
    onceGone(socket, () => {
      this.#open.delete(socket);
      target?.remove(isAwaited);
      this.#updateDrain();
    });
    this.#updateDrain();
  }

  #updateDrain(): void {
    if (this.#isDraining && this.#open.size > 0) return void (this.#drain ??= new Drain(this));
    this.#drain?.stop();
    this.#drain = undefined;
  }
}
