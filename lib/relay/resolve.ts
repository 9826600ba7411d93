// Which addresses `net.connect` would try for a host name or a path, and in which order.
import type { LookupAddress } from 'node:dns';
import { builtin } from '../core/builtin.js';

/** The size of `sun_path`. */
const PATH_SIZE = 108;

let lastAddress: string | undefined;

/** Whether a host needs no lookup. Most connections go where the last one went, and are spared Node's long patterns. */
export function isAddress(host: string): boolean {
  if (host !== lastAddress && builtin('node:net').isIP(host) === 0) return false;
  lastAddress = host;
  return true;
}

/** Calls back with an error, or with at least one address. */
export function resolveHost(host: string, callback: (result: Error | string[]) => void): void {
  const dns = builtin('node:dns');
  const all = builtin('node:net').getDefaultAutoSelectFamily();
  const options = all
    ? { family: undefined, hints: dns.ADDRCONFIG, all }
    : { family: undefined, hints: dns.ADDRCONFIG };
  // Read from the module at each call, as Node does, since DNS caches replace it.
  dns.lookup(host, options, (error, found, family) => {
    if (error) return callback(error);
    const entries = Array.isArray(found) ? found : [{ address: found, family }];
    const addresses = alternateFamilies(entries.filter(isUsable));
    callback(addresses.length > 0 ? addresses : invalidAddress(entries[0]?.address));
  });
}

function isUsable({ address, family }: LookupAddress): boolean {
  return isAddress(address) && (family === 4 || family === 6);
}

/** Each address comes once, and the first one's family goes first. */
function alternateFamilies(entries: LookupAddress[]): string[] {
  const ofFamily = (isFirst: boolean): string[] => [
    ...new Set(entries.filter(({ family }) => (family === entries[0]!.family) === isFirst).map((one) => one.address)),
  ];
  const [first, second] = [ofFamily(true), ofFamily(false)];
  return [...first.flatMap((address, i) => [address, ...second.slice(i, i + 1)]), ...second.slice(first.length)];
}

function invalidAddress(address: string | undefined): Error {
  return Object.assign(new TypeError(`Invalid IP address: ${address}`), { code: 'ERR_INVALID_IP_ADDRESS' });
}

/** The bytes of a Unix socket's address, as this process's libuv would give them to the kernel. */
export function encodePath(path: string): Buffer {
  const bytes = Buffer.from(path);
  // Node 23 and later refuse a path that is too long. Earlier versions cut it short.
  if (parseInt(process.versions.node) >= 23) return bytes;
  if (!/^1\.([0-3]\d|4[0-6])\./.test(process.versions.uv)) return bytes.subarray(0, PATH_SIZE);
  // Up to libuv 1.46, the zeros that pad an abstract name are part of it.
  const padded = Buffer.alloc(PATH_SIZE);
  bytes.copy(padded);
  return padded;
}
