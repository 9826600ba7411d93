// Tells which protocol a client speaks, from bytes that stay unread. Each format has a scanner, a pure function of the
// bytes so far that gives a result, says "never", or names the length it needs. `Sniffer` asks the user's matchers and
// then the built-in scanners, and does no I/O; `sniff` and the mux do the waiting. The TLS and HTTP scanners accept
// whatever Node's own servers accept, so that no client of theirs is lost.
export type { ClientHello } from './client-hello.js';
export { ja3, ja4 } from './fingerprints.js';
export { matchMongoDb, matchOpenVpn, matchXmpp } from './opt-in.js';
export { sniff } from './sniff.js';
export { parseClientHello } from './tls.js';
export type { BuiltInSniffed, Matched, Matcher, Matchers, OwnMatchers, Sniffed, SniffOptions } from './types.js';
