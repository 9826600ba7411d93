import type { Result } from '../support/compare.js';

/** A result that docs/performance.md leads with. */
export interface Headline {
  /** The result's name, as its suite reports it. */
  name: string;
  work: string;
  against: string;
  /** Of the two sides' own figures. */
  unit: string;
  inReadme?: true;
}

const HEADLINES: Headline[] = [
  {
    name: 'Relay by TLS server name, CPU a connection against HAProxy',
    work: 'CPU to relay a connection by its TLS server name',
    against: 'HAProxy',
    unit: 'µs',
    inReadme: true,
  },
  ...['nginx', 'sslh', 'socket.pipe'].map((against) => ({
    name: `Relay by TLS server name, CPU a connection against ${against}`,
    work: 'CPU to relay a connection by its TLS server name',
    against,
    unit: 'µs',
  })),
  {
    name: 'Memory of an idle relayed connection against HAProxy',
    work: 'Memory of an idle relayed connection',
    against: 'HAProxy',
    unit: 'KiB',
    inReadme: true,
  },
  {
    name: 'mux, time of a 64-byte round trip against nginx',
    work: 'Time of a 64-byte round trip through a relay',
    against: 'nginx',
    unit: 'µs',
    inReadme: true,
  },
  {
    name: 'Sniff and hand off, CPU a connection against node:cluster',
    work: 'CPU to sniff a connection and hand it to a child',
    against: 'node:cluster',
    unit: 'µs',
    inReadme: true,
  },
  {
    name: 'Connections a second to a child whose turns take 5 ms, against node:cluster',
    work: 'Connections a second to a busy child',
    against: 'node:cluster',
    unit: 'a second',
    inReadme: true,
  },
  {
    name: 'HTTP/1 in this process, CPU a connection against a bare http.Server',
    work: 'CPU for an HTTP/1 connection in the same process',
    against: 'http.Server',
    unit: 'µs',
    inReadme: true,
  },
  {
    name: 'HTTP/1 connections a second when turns take 5 ms, against a bare http.Server',
    work: 'HTTP/1 connections a second in a busy process',
    against: 'http.Server',
    unit: 'a second',
  },
  {
    name: "A prompt client's slowest request beside 10,000 dripping ones, against the mux on net.Sockets",
    work: 'Slowest request beside 10,000 dripping clients',
    against: 'the mux on net.Sockets',
    unit: 'ms',
  },
  {
    name: 'mux, CPU a GB against HAProxy with splice',
    work: 'CPU to relay a GB',
    against: 'HAProxy',
    unit: 'ms',
  },
];

/** Parts the results into those that lead the page, in its order, and the rest. */
export function sortOut(results: Result[]): { leading: (Result & { headline: Headline })[]; rest: Result[] } {
  const leading = HEADLINES.map((headline) => {
    const result = results.find(({ name }) => name === headline.name);
    if (result === undefined) throw new Error(`Run the benchmarks first. There is no result for "${headline.name}"`);
    return { ...result, headline };
  });
  return { leading, rest: results.filter(({ name }) => !HEADLINES.some((headline) => headline.name === name)) };
}
