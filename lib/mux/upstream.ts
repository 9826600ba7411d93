import { checkTimeout } from '../core/deadline.js';
import { invalidType, invalidValue } from '../core/errors.js';
import { booleanOption, checkInteger } from '../core/validate.js';
import { checkAddress, type Peer } from '../deliver/peer-address.js';
import { encodeProxyHeader, type ProxyHeader } from '../proxy-protocol/index.js';
import { checkKeys } from './check-keys.js';

/** A server to relay to: `port` with an optional `host` (`'localhost'` by default), or the `path` of a Unix socket. */
export type Upstream = ({ host?: string | undefined; port: number } | { path: string }) & {
  /** Sends a PROXY header of this version first, with the client's address. */
  proxyHeader?: 1 | 2 | undefined;
  /** Copies into that header, which must be of version 2, the TLVs of the header that came in. */
  forwardTlvs?: boolean | undefined;
  /** Milliseconds without a byte in either direction before the connection is closed. None by default. */
  idleTimeout?: number | undefined;
};

/** Gives a copy, so that later changes to the route have no effect. */
export function checkUpstream(name: string, value: object): Upstream {
  checkKeys(name, value, ['host', 'port', 'path', 'proxyHeader', 'forwardTlvs', 'idleTimeout']);
  const { host, port, path, proxyHeader, forwardTlvs, idleTimeout } = value as Record<string, unknown>;
  if (proxyHeader !== undefined) checkInteger(`${name}.proxyHeader`, proxyHeader, 1, 2);
  if (booleanOption(`${name}.forwardTlvs`, forwardTlvs, false) && proxyHeader !== 2) {
    throw invalidValue(name, 'needs "proxyHeader: 2" for "forwardTlvs"');
  }
  checkTimeout(`${name}.idleTimeout`, idleTimeout);
  const options = { proxyHeader, forwardTlvs, idleTimeout } as Omit<Upstream, 'path'>;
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

/** The PROXY header that the upstream is to get first, if it wants one. `received` is the one that came in. */
export function headerFor(upstream: Upstream, client: Peer, received: ProxyHeader | undefined): Buffer | undefined {
  const version = upstream.proxyHeader;
  if (version === undefined) return undefined;
  // A header with no address would have the upstream take this process for the client.
  checkAddress(client);
  const tlvs = upstream.forwardTlvs ? received?.tlvs : undefined;
  const { remoteAddress, remotePort, localAddress, localPort } = client;
  // A client on a Unix socket has no address, but it is no health check either.
  if (remoteAddress === undefined || localAddress === undefined) {
    return encodeProxyHeader({ version, command: 'proxy', tlvs });
  }
  const source = { address: remoteAddress, port: remotePort! };
  return encodeProxyHeader({ version, source, destination: { address: localAddress, port: localPort! }, tlvs });
}
