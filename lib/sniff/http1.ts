// The head of an HTTP/1 request (RFC 9112), read only as far as it takes to know the host. It follows llhttp, Node's
// parser, where that accepts more than the RFC.
import { CR, isDigit, latin1, LF, literal, type Scan, type Scanner, SPACE, TAB } from '../core/scanner.js';
import type { BuiltInSniffed } from './types.js';

type Request = Extract<BuiltInSniffed, { protocol: 'http1' }>;

const DOT = 0x2e;
const SLASH = 0x2f;
const COLON = 0x3a;
const DELETE = 0x7f;
const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;

/** The methods that llhttp knows. Those from `DESCRIBE` on are RTSP's. */
const KNOWN_METHODS =
  ' ACL BIND CHECKOUT CONNECT COPY DELETE GET HEAD LINK LOCK M-SEARCH MERGE MKACTIVITY MKCALENDAR MKCOL MOVE NOTIFY' +
  ' OPTIONS PATCH POST PRI PROPFIND PROPPATCH PURGE PUT QUERY REBIND REPORT SEARCH SOURCE SUBSCRIBE TRACE UNBIND UNLINK' +
  ' UNLOCK UNSUBSCRIBE DESCRIBE ANNOUNCE SETUP PLAY PAUSE TEARDOWN GET_PARAMETER SET_PARAMETER REDIRECT RECORD FLUSH ';

/** In the order that they are passed through. */
const enum State {
  EmptyLines,
  Method,
  BeforeTarget,
  Target,
  BeforeVersion,
  RequestLineEnd,
  LineStart,
  Name,
  Value,
  HostValue,
}

/** RFC 9110's `tchar`, a bit for each ASCII code: letters, digits and ``!#$%&'*+-.^_`|~``. */
const TOKEN = [0, 0x03ff6cfa, 0xc7fffffe | 0, 0x57ffffff];

function isToken(byte: number): boolean {
  return byte < 0x80 && ((TOKEN[byte >> 5]! >> (byte & 31)) & 1) === 1;
}

function isBlank(byte: number): boolean {
  return byte === SPACE || byte === TAB;
}

function isLineEnd(byte: number): boolean {
  return byte === CR || byte === LF;
}

/** Bytes above ASCII count: they are not legal in a target, but clients send them. */
function isVisible(byte: number): boolean {
  return byte > SPACE && byte !== DELETE;
}

function isHostName(bytes: Buffer, start: number, end: number): boolean {
  // The mask turns each of the four letters to lower case.
  return end - start === 4 && (bytes.readInt32BE(start) | 0x20202020) === 0x686f7374;
}

function trimmed(bytes: Buffer, start: number, end: number): string {
  while (start < end && isBlank(bytes[start]!)) start++;
  while (start < end && isBlank(bytes[end - 1]!)) end--;
  return latin1(bytes, start, end);
}

/** A target that names a host overrules the `Host` header (RFC 9112 sections 3.2.2 and 3.3). */
function hostInTarget({ method, target }: Request): string | undefined {
  if (target.charCodeAt(0) === SLASH) return undefined;
  if (method === 'CONNECT') return target;
  const authority = ABSOLUTE_TARGET.exec(target)?.[1];
  // URL parsers disagree on whether a backslash ends the authority, so no part of such a one is picked as the host.
  return authority?.includes('\\') ? authority : authority?.slice(authority.lastIndexOf('@') + 1);
}

/** A line with no version is HTTP/0.9. Many protocols start with two words, so both must be ones that llhttp takes. */
function mayOmitVersion({ method, target }: Request): boolean {
  if (method === 'CONNECT') return /^(?:[\w!$%&'()*+,./:;=?@[\]~-]|$)/.test(target);
  return KNOWN_METHODS.includes(` ${method} `) && /^(?:[/*]|[a-z]+:\/\/)/i.test(target);
}

export class RequestScanner implements Scanner<Request> {
  #state = State.EmptyLines;
  #at = 0;
  /** Where the part that is being read began. */
  #start = 0;
  readonly #request: Request = { protocol: 'http1', method: '', target: '' };

  /** True once the request line has reached its CR or LF. */
  certain = false;
  /** The line names RTSP or ICE. Those are not HTTP, though llhttp takes them for it. */
  isLookAlike = false;

  scan(bytes: Buffer): Scan<Request> {
    while (this.#at < bytes.length) {
      const read = this.#state < State.RequestLineEnd ? this.#readRequestLine(bytes) : this.#readHeaders(bytes);
      if (read !== true) return read;
    }
    return bytes.length + 1;
  }

  /** Reads one part, or as much of it as is here. True to go on. */
  #readRequestLine(bytes: Buffer): Scan<true> {
    const { length } = bytes;
    const request = this.#request;
    let at = this.#at;
    switch (this.#state) {
      case State.EmptyLines:
        while (at < length && isLineEnd(bytes[at]!)) at++;
        return at === length ? this.#stay(at) : isToken(bytes[at]!) && this.#enter(State.Method, at);
      case State.Method:
        while (at < length && isToken(bytes[at]!)) at++;
        if (at === length) return this.#stay(at);
        if (bytes[at] !== SPACE) return false;
        request.method = latin1(bytes, this.#start, at);
        return this.#enter(State.BeforeTarget, at);
      case State.BeforeTarget:
        while (at < length && bytes[at] === SPACE) at++;
        return at === length ? this.#stay(at) : this.#enter(State.Target, at);
      case State.Target:
        while (at < length && isVisible(bytes[at]!)) at++;
        if (at === length) return this.#stay(at);
        request.target = latin1(bytes, this.#start, at);
        if (bytes[at] === SPACE) return this.#enter(State.BeforeVersion, at);
        return mayOmitVersion(request) && this.#enter(State.RequestLineEnd, at);
      default:
        while (at < length && bytes[at] === SPACE) at++;
        this.#stay(at);
        return this.#readVersion(bytes, at);
    }
  }

  #readVersion(bytes: Buffer, start: number): Scan<true> {
    const named = literal(bytes, start, 'HTTP/');
    if (named === false) {
      const other = literal(bytes, start, 'RTSP/') || literal(bytes, start, 'ICE/');
      this.isLookAlike = other === true;
      return other !== true && other;
    }
    if (named !== true) return named;
    const major = start + 5;
    for (let at = major; at < major + 3; at++) {
      if (at === bytes.length) return at + 1;
      if (at === major + 1 ? bytes[at] !== DOT : !isDigit(bytes[at]!)) return false;
      // This is how the HTTP/2 preface starts.
      if (this.#request.method === 'PRI' && bytes[major] === 0x32) return false;
    }
    return this.#enter(State.RequestLineEnd, major + 3);
  }

  /** Reads one part, or as much of it as is here. True to go on. */
  #readHeaders(bytes: Buffer): Scan<true | Request> {
    const { length } = bytes;
    let at = this.#at;
    switch (this.#state) {
      case State.RequestLineEnd:
        this.certain = isLineEnd(bytes[at]!);
        break;
      case State.LineStart:
        // A line that starts with a blank continues the one before, and is never a header of its own.
        if (isBlank(bytes[at]!)) return this.#enter(State.Value, at);
        if (isToken(bytes[at]!)) return this.#enter(State.Name, at);
        break;
      case State.Name:
        while (at < length && isToken(bytes[at]!)) at++;
        if (at === length) return this.#stay(at);
        if (bytes[at] !== COLON) return false;
        return this.#enter(isHostName(bytes, this.#start, at) ? State.HostValue : State.Value, at + 1);
      case State.Value:
        while (at < length && (bytes[at]! > CR || (bytes[at] !== 0 && !isLineEnd(bytes[at]!)))) at++;
        break;
      default:
        while (at < length && (isVisible(bytes[at]!) || isBlank(bytes[at]!))) at++;
    }
    this.#stay(at);
    return at === length || this.#endLine(bytes, at);
  }

  /** Requires LF or CRLF at `end`. Gives the request if this line settles the host. */
  #endLine(bytes: Buffer, end: number): Scan<true | Request> {
    const lineFeed = bytes[end] === CR ? end + 1 : end;
    if (lineFeed === bytes.length) return lineFeed + 1;
    if (bytes[lineFeed] !== LF) return false;

    const state = this.#state;
    if (state === State.LineStart) return this.#request;
    let host;
    if (state === State.RequestLineEnd) host = hostInTarget(this.#request);
    if (state === State.HostValue) host = trimmed(bytes, this.#start, end);
    if (host) this.#request.host = host;
    return host === undefined ? this.#enter(State.LineStart, lineFeed + 1) : this.#request;
  }

  #stay(at: number): true {
    this.#at = at;
    return true;
  }

  #enter(state: State, start: number): true {
    this.#state = state;
    this.#start = start;
    return this.#stay(start);
  }
}
