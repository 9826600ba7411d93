import type { Socket } from 'node:net';
import { addRequestAgain, postponeNodesCheck, type PooledRequest, type PoolingAgent } from '../internals/agent.js';
import { isSocket } from '../internals/socket.js';
import { checkConnection } from './check-connection.js';

/** The hooks on one agent, which all of its guards share. */
export class GuardedAgent {
  #active = true;
  readonly #agent: PoolingAgent;
  readonly #undo: (() => void)[];
  /** Sockets that have carried a request. A new one is never checked, or a server that hangs up would be tried for ever. */
  readonly #used = new WeakSet<Socket>();
  /** Each socket's `bytesRead` when its last response had ended. */
  readonly #bytesRead = new WeakMap<Socket, number>();
  /** Each request's place in the order of arrival. */
  readonly #places = new WeakMap<PooledRequest, number>();
  #arrivals = 0;
  /** How many calls of `addRequest` are running whose socket this guard will check. */
  #adding = 0;
  /** The pool that the agent named last. It does that just before it hands out a socket, with the final options. */
  #pool: { name: string; options: object } | undefined;

  constructor(agent: PoolingAgent) {
    this.#agent = agent;
    const isAdding = () => this.#adding > 0;
    const onFree = (socket: Socket) => {
      if (!isSocket(socket)) return;
      if (!this.#bytesRead.has(socket)) postponeNodesCheck(socket, isAdding);
      this.#bytesRead.set(socket, socket.bytesRead);
    };
    // First, because the agent's own listener gives the socket to a request that is waiting.
    agent.prependListener('free', onFree);
    this.#undo = [
      () => agent.off('free', onFree),
      wrap(agent, 'addRequest', (inner, args) => {
        if (this.#active) this.#watch(args[0] as PooledRequest);
        return this.#add(() => inner(args));
      }),
      wrap(agent, 'getName', (inner, args) => {
        const name = inner(args) as string;
        if (this.#active) this.#pool = { name, options: args[0] as object };
        return name;
      }),
    ];
    for (const socket of everyOf(agent.sockets)) this.#used.add(socket);
    for (const socket of everyOf(agent.freeSockets)) onFree(socket);
    for (const request of everyOf(agent.requests)) this.#watch(request);
  }

  close(): void {
    this.#active = false;
    this.#pool = undefined;
    for (const undo of this.#undo) undo();
  }

  #add(addRequest: () => unknown): unknown {
    if (!this.#active) return addRequest();
    this.#adding++;
    try {
      return addRequest();
    } finally {
      this.#adding--;
    }
  }

  #watch(request: PooledRequest): void {
    if (this.#places.has(request)) return;
    this.#places.set(request, this.#arrivals++);
    const { onSocket } = request;
    request.onSocket = (socket, error) => {
      const pool = this.#pool;
      if (error || pool === undefined || !isSocket(socket)) return onSocket.call(request, socket, error);
      const isReused = request.reusedSocket || this.#used.has(socket);
      this.#used.add(socket);
      if (!isReused) return onSocket.call(request, socket);

      checkConnection(socket, this.#bytesRead.get(socket) ?? socket.bytesRead, (verdict) => {
        if (verdict === 'usable') return onSocket.call(request, socket);
        socket.destroy();
        // Node reports a request that was destroyed meanwhile in its own way.
        if (request.destroyed) onSocket.call(request, socket);
        else if (verdict === 'destroyed') onSocket.call(request, undefined, hangUp());
        else this.#tryAgain(request, pool.name, pool.options, (failure) => onSocket.call(request, undefined, failure));
      });
    };
  }

  /** The stale socket counts against the agent's limits until it has closed. The agent then serves its queue. */
  #tryAgain(request: PooledRequest, name: string, options: object, fail: (error: Error) => void): void {
    try {
      this.#add(() => addRequestAgain(this.#agent, request, options));
    } catch (error) {
      // Such as from `createConnection`. The caller of `http.request` is no longer there to catch it.
      return fail(error as Error);
    }
    const queue = this.#agent.requests[name];
    if (queue?.at(-1) !== request) return;
    const place = this.#places.get(request)!;
    const at = queue.findIndex((other) => (this.#places.get(other) ?? Infinity) >= place);
    queue.splice(at, 0, queue.pop()!);
  }
}

/** What Node gives a request whose socket is destroyed before the response. */
function hangUp(): Error {
  return Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });
}

function everyOf<Item>(pools: Readonly<Record<string, Item[] | undefined>>): Item[] {
  return Object.values(pools).flatMap((pool) => pool ?? []);
}

/** Gives the function that takes the wrapper off. One that other code has wrapped since has to stay. */
function wrap(
  agent: PoolingAgent,
  name: 'addRequest' | 'getName',
  around: (inner: (args: unknown[]) => unknown, args: unknown[]) => unknown,
): () => void {
  type Methods = Partial<Record<typeof name, (...args: unknown[]) => unknown>>;
  const methods = agent as unknown as Methods;
  const own = Object.hasOwn(agent, name) ? methods[name] : undefined;
  // Looked up at each call, because tracers replace the methods of the class.
  const inner = (args: unknown[]) => (own ?? (Object.getPrototypeOf(agent) as Methods)[name]!).apply(agent, args);
  const wrapper = (...args: unknown[]) => around(inner, args);
  methods[name] = wrapper;
  return () => {
    if (methods[name] !== wrapper) return;
    if (own === undefined) delete methods[name];
    else methods[name] = own;
  };
}
