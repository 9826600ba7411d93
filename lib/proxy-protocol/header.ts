/** One end of the original connection. */
export interface ProxyAddress {
  /** An IP address, written as `socket.remoteAddress` would be, or the path of a Unix socket. */
  address: string;
  /** 0 for a Unix socket. */
  port: number;
}

/** An extra field of a version 2 header. */
export interface ProxyTlv<Bytes extends Uint8Array = Buffer> {
  type: number;
  value: Bytes;
}

/**
 * A PROXY protocol header. `family`, `transport`, `source` and `destination` are all there or all missing. They are
 * missing for `LOCAL`, `UNKNOWN` and `UNSPEC`, and the socket's own addresses then apply.
 */
export interface ProxyHeader {
  version: 1 | 2;
  /** `'local'` when the proxy connected on its own behalf, as for a health check. */
  command: 'proxy' | 'local';
  /** A version 1 header can have one address of each IP family. This is then `'IPv6'`. */
  family?: 'IPv4' | 'IPv6' | 'unix';
  transport?: 'stream' | 'datagram';
  /** The client. */
  source?: ProxyAddress;
  /** What the client connected to. */
  destination?: ProxyAddress;
  /** In the order sent, without padding. The values are the caller's. */
  tlvs: ProxyTlv[];
}

/** What `encodeProxyHeader` takes. A `ProxyHeader` will do. */
export interface ProxyHeaderInit {
  /** 2 by default. */
  version?: 1 | 2 | undefined;
  /** By default `'proxy'` with addresses, and `'local'` without. */
  command?: 'proxy' | 'local' | undefined;
  /** By default `'IPv4'` if both addresses are, and otherwise `'IPv6'`, with an IPv4 address mapped into it. */
  family?: 'IPv4' | 'IPv6' | 'unix' | undefined;
  /** `'stream'` by default. */
  transport?: 'stream' | 'datagram' | undefined;
  source?: ProxyAddress | undefined;
  destination?: ProxyAddress | undefined;
  /** Version 1 has no room for these. The value of type 3, the checksum, is worked out for you. */
  tlvs?: readonly ProxyTlv<Uint8Array>[] | undefined;
}

/** A header, and how many bytes it took. */
export interface Parsed {
  header: ProxyHeader;
  length: number;
}
