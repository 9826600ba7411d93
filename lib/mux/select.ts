// Which route a connection takes, as a function of what is known of it so far. The answer never depends on how the
// client's bytes were cut into packets.
import type { Sniffed } from '../sniff/index.js';
import type { Sniffer } from '../sniff/sniffer.js';
import type { Connection, Negotiated } from './connection.js';
import { withoutPort } from './names.js';
import type { Rule } from './routes.js';

/** What is known of a connection. */
export interface Evidence {
  readonly verdict: Sniffed | undefined;
  /** There is none before the first byte. */
  readonly sniffer: Sniffer | undefined;
  readonly negotiated: Connection['negotiated'];
}

type Fit = 'yes' | 'no' | 'maybe';

/** The first rule from `from` on that fits, `'wait'` if it takes more bytes to tell, or undefined if none fits. */
export function select(rules: readonly Rule[], from: number, evidence: Evidence): Rule | 'wait' | undefined {
  const { verdict } = evidence;
  if (verdict === undefined) return selectEarly(rules, evidence);
  const certain = evidence.sniffer?.certain;
  if (from === 0 && certain !== undefined && certain !== verdict.protocol) {
    // Had the rest come later, the connection might have been routed by the start of its opening alone.
    const early = selectEarly(rules, evidence);
    if (early !== 'wait') return early;
  }
  for (let index = from; index < rules.length; index++) {
    if (fits(rules[index]!, verdict, evidence)) return rules[index];
  }
  // No route wants this client as what it is, and an HTTP server would have served it.
  return verdict.protocol === 'unknown' && evidence.sniffer?.looksLikeHttp
    ? rules.slice(from).find(takesAnyHttp)
    : undefined;
}

function takesAnyHttp(rule: Rule): boolean {
  return !rule.needsVerdict && !rule.host && rule.protocols?.includes('http1') === true;
}

/** Waits also when no rule can fit, so that the failure can say what the client spoke. */
function selectEarly(rules: readonly Rule[], evidence: Evidence): Rule | 'wait' {
  for (const rule of rules) {
    const fit = mayFit(rule, evidence);
    if (fit !== 'no') return fit === 'yes' && !rule.needsVerdict ? rule : 'wait';
  }
  return 'wait';
}

function mayFit(rule: Rule, { sniffer, negotiated }: Evidence): Fit {
  if (asksHandshake(rule, negotiated)) {
    if (negotiated === 'in handshake') return 'maybe';
    return fitsHandshake(rule, negotiated) ? 'yes' : 'no';
  }
  const detailsOf = rule.host ? 'http1' : asksTls(rule) ? 'tls' : undefined;
  if (detailsOf !== undefined) return couldBe(sniffer, detailsOf) ? 'maybe' : 'no';
  if (rule.protocols === undefined || namesCertain(rule, sniffer)) return 'yes';
  for (const protocol of rule.protocols) if (couldBe(sniffer, protocol)) return 'maybe';
  return 'no';
}

function fits(rule: Rule, verdict: Sniffed, { sniffer, negotiated }: Evidence): boolean {
  if (asksHandshake(rule, negotiated)) return negotiated !== 'in handshake' && fitsHandshake(rule, negotiated);
  if (rule.host) return verdict.protocol === 'http1' && rule.host(verdict.host && withoutPort(verdict.host));
  if (asksTls(rule)) return verdict.protocol === 'tls' && fitsTls(rule, verdict.servername, verdict.alpn);
  if (rule.protocols === undefined || rule.protocols.includes(verdict.protocol)) return true;
  // A server answers a malformed opening of its own protocol better than the mux can.
  return !rule.needsVerdict && namesCertain(rule, sniffer);
}

function couldBe(sniffer: Sniffer | undefined, protocol: string): boolean {
  if (sniffer === undefined) return true;
  const { certain } = sniffer;
  return certain === undefined ? sniffer.couldBe(protocol) : protocol === certain;
}

function namesCertain(rule: Rule, sniffer: Sniffer | undefined): boolean {
  const certain = sniffer?.certain;
  return certain !== undefined && rule.protocols!.includes(certain);
}

function asksTls(rule: Rule): boolean {
  return rule.servername !== undefined || rule.alpn !== undefined;
}

/** `protocol` always speaks of the decrypted bytes, so a rule with `protocol: 'tls'` asks about TLS inside TLS. */
function asksHandshake(rule: Rule, negotiated: Evidence['negotiated']): negotiated is Negotiated | 'in handshake' {
  return negotiated !== undefined && asksTls(rule) && rule.protocols === undefined;
}

function fitsHandshake(rule: Rule, { servername, alpn }: Negotiated): boolean {
  return fitsTls(rule, servername, alpn === undefined ? [] : [alpn]);
}

function fitsTls(rule: Rule, servername: string | undefined, offered: readonly string[]): boolean {
  return (rule.servername?.(servername) ?? true) && (rule.alpn?.some((id) => offered.includes(id)) ?? true);
}
