import type { Socket } from 'node:net';
import { builtin } from '../core/builtin.js';
import { checkTimeout, Deadline } from '../core/deadline.js';
import { closed, invalidType, invalidValue } from '../core/errors.js';
import { encodeProxyHeader } from '../proxy-protocol/index.js';
import { checkInteger } from '../core/validate.js';
import { type Failures, ignore } from '../deliver/failures.js';
import { checkAddress } from '../deliver/peer-address.js';
import { relay } from '../relay/relay.js';
import { checkKeys } from './check-keys.js';

/** A server to relay to: `port` with an optional `host` (`'localhost'` by default), or the `path` of a Unix socket. */
export type Upstream = ({ host?: string | undefined; port: number } | { path: string }) & {
  /** Sends a PROXY header of this version first, with the client's address. */
  proxyHeader?: 1 | 2 | undefined;
  /** Milliseconds without a byte in either direction before the connection is closed. None by default. */
  idleTimeout?: number | undefined;
};

/** Gives a copy, so that later changes to the route have no effect. */
export function checkUpstream(name: string, value: object): Upstream {
  checkKeys(name, value, ['host', 'port', 'path', 'proxyHeader', 'idleTimeout']);
  const { host, port, path, proxyHeader, idleTimeout } = value as Record<string, unknown>;
  if (proxyHeader !== undefined) checkInteger(`${name}.proxyHeader`, proxyHeader, 1, 2);
  checkTimeout(`${name}.idleTimeout`, idleTimeout);
  const options = { proxyHeader: proxyHeader as 1 | 2 | undefined, idleTimeout };
  if (path !== undefined) {
    checkText(`${name}.path`, path);
    if (host !== undefined || port !== undefined) throw invalidValue(name, 'cannot have a path and a host or port');
    return { path, ...options };
  }
  if (host !== undefined) checkText(`${name}.host`, host);
  checkInteger(`${name}.port`, port, 1, 65535);
  return { host, port, ...options };
}

function checkText(name: string, value: unknown): asserts value is string {
  if (typeof value !== 'string') throw invalidType(name, 'of type string', value);
  if (value === '') throw invalidValue(name, 'must not be empty');
}

/** Connects to the upstream and relays until both sides are done. Never rejects. */
export async function relayTo(client: Socket, target: Upstream, timeout: number, failures: Failures): Promise<void> {
  let upstream: Socket | undefined;
  let reason: 'upstream' | 'relay' = 'relay';
  try {
    const header = target.proxyHeader && headerFor(client, target.proxyHeader);
    reason = 'upstream';
    // Each end has already chosen how to group its writes; a second delay here only adds latency.
    client.setNoDelay(true).allowHalfOpen = true;
    const address = 'path' in target ? { path: target.path } : { host: target.host, port: target.port };
    // Paused before it connects, so that a banner stays in the kernel.
    upstream = builtin('node:net').connect({ ...address, allowHalfOpen: true, noDelay: true });
    upstream.pause().on('error', ignore);
    if (header !== undefined) upstream.write(header);
    await connected(upstream, client, timeout);
    reason = 'relay';
    await relay(client, upstream, { idleTimeout: target.idleTimeout });
  } catch (error) {
    upstream?.destroy();
    failures.close(client, reason, error);
  }
}

function connected(upstream: Socket, client: Socket, timeout: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (error?: Error): void => {
      deadline?.clear();
      upstream.off('connect', settle).off('error', settle);
      client.off('close', onClientClose);
      if (error === undefined) resolve();
      else reject(error);
    };
    const onClientClose = (): void =>
      settle(client.errored ?? closed('The client closed before the upstream answered'));
    const deadline = Deadline.start({ timeout }, settle);
    upstream.on('connect', settle).on('error', settle);
    client.on('close', onClientClose);
  });
}

function headerFor(client: Socket, version: 1 | 2): Buffer {
  // A header with no address would have the upstream take this process for the client.
  checkAddress(client);
  const { remoteAddress, remotePort, localAddress, localPort } = client;
  // A client on a Unix socket has no address, but it is no health check either.
  if (remoteAddress === undefined || localAddress === undefined)
    return encodeProxyHeader({ version, command: 'proxy' });
  const source = { address: remoteAddress, port: remotePort! };
  return encodeProxyHeader({ version, source, destination: { address: localAddress, port: localPort! } });
}
