// The undocumented side of `http.Agent`. A request enters through `addRequest`. The agent works out the name of its pool
// with `getName`, and calls the request's `onSocket` when it has a socket: a new one, a free one, or one just released.
import type { Agent, ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { hasMethods } from '../core/callbacks.js';
import { nodeHandleOf } from './socket.js';

export type PooledRequest = Omit<ClientRequest, 'onSocket'> & { onSocket: OnSocket };
export type OnSocket = (this: PooledRequest, socket: Socket | undefined, error?: Error) => void;

export interface PoolingAgent extends Omit<Agent, 'requests' | 'getName'> {
  requests: Record<string, PooledRequest[] | undefined>;
  addRequest(request: PooledRequest, ...rest: unknown[]): unknown;
  getName(options?: object): string;
}

/** Goes by shape, so that an agent of another realm counts too. */
export function isPoolingAgent(agent: unknown): agent is PoolingAgent {
  if (!hasMethods<PoolingAgent>(agent, 'addRequest', 'getName', 'on')) return false;
  return [agent.sockets, agent.freeSockets, agent.requests].every(
    (pools) => typeof pools === 'object' && pools !== null,
  );
}

/** Asks Node's own code for another socket. Subclasses and wrappers have seen the request once, which is what they expect. */
export function addRequestAgain(agent: PoolingAgent, request: PooledRequest, options: object): void {
  request.reusedSocket = false;
  (builtin('node:http').Agent.prototype as unknown as PoolingAgent).addRequest.call(agent, request, options);
}

/**
 * Newer releases of Node destroy a free socket that has anything unread, even a TLS session ticket. This makes the socket
 * look empty to them while `isCheckedLater` holds. Node's last check, just before it writes the request, still runs.
 */
export function postponeNodesCheck(socket: Socket, isCheckedLater: () => boolean): void {
  type Checked = { hasPendingRead?: (this: Checked) => boolean };
  const handle = nodeHandleOf(socket) as Checked | undefined;
  const check = handle && (Object.getPrototypeOf(handle) as Checked).hasPendingRead;
  if (check) handle.hasPendingRead = () => !isCheckedLater() && check.call(handle);
}
