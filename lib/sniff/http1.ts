// The head of an HTTP/1 request (RFC 9112), read only as far as it takes to know the host.
import { CR, isDigit, LF, type Scan, type Scanner, SPACE, TAB } from '../core/scanner.js';
import type { BuiltInSniffed } from './types.js';

type Request = Extract<BuiltInSniffed, { protocol: 'http1' }>;

const COLON = 0x3a;
const DELETE = 0x7f;
const VERSION = 'HTTP/1.';
const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;

const enum State {
  EmptyLines,
  Method,
  Target,
  Version,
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
  while (start < end && (isBlank(bytes[end - 1]!) || bytes[end - 1] === CR)) end--;
  return bytes.toString('latin1', start, end);
}

/** A target that names a host overrules the `Host` header (RFC 9112 sections 3.2.2 and 3.3). */
function hostInTarget({ method, target }: Request): string | undefined {
  if (target.startsWith('/')) return undefined;
  if (method === 'CONNECT') return target;
  const authority = ABSOLUTE_TARGET.exec(target)?.[1];
  return authority?.slice(authority.lastIndexOf('@') + 1);
}

export class RequestScanner implements Scanner<Request> {
  #state = State.EmptyLines;
  #at = 0;
  /** Where the part that is being read began. */
  #start = 0;
  #afterCr = false;
  readonly #request: Request = { protocol: 'http1', method: '', target: '' };

  /** True once the request line is whole. */
  get certain(): boolean {
    return this.#state > State.RequestLineEnd;
  }

  scan(bytes: Buffer): Scan<Request> {
    for (let at = this.#at; at < bytes.length; at++) {
      const byte = bytes[at]!;
      // A line ends with LF or CRLF. A CR is legal nowhere else.
      if (this.#afterCr && byte !== LF) return false;
      this.#afterCr = byte === CR;
      if (byte === CR) {
        if (!this.#mayEndLine()) return false;
      } else if (byte === LF) {
        if (!this.#mayEndLine()) return false;
        if (this.#endLine(bytes, at)) return this.#request;
      } else if (!this.#take(bytes, at, byte)) {
        return false;
      }
    }
    this.#at = bytes.length;
    return bytes.length + 1;
  }

  /** False if the byte cannot stand here. */
  #take(bytes: Buffer, at: number, byte: number): boolean {
    switch (this.#state) {
      case State.EmptyLines:
        return isToken(byte) && this.#enter(State.Method, at);
      case State.Method:
        if (byte !== SPACE) return isToken(byte);
        this.#request.method = bytes.toString('latin1', this.#start, at);
        return this.#enter(State.Target, at + 1);
      case State.Target:
        if (byte !== SPACE || at === this.#start) return isVisible(byte);
        this.#request.target = bytes.toString('latin1', this.#start, at);
        return this.#enter(State.Version, at + 1);
      case State.Version:
        if (at - this.#start < VERSION.length) return byte === VERSION.charCodeAt(at - this.#start);
        return isDigit(byte) && this.#enter(State.RequestLineEnd, at + 1);
      case State.RequestLineEnd:
        return false;
      case State.LineStart:
        // A line that starts with a blank continues the one before, and is never a header of its own.
        if (isBlank(byte)) return this.#enter(State.Value, at);
        return isToken(byte) && this.#enter(State.Name, at);
      case State.Name:
        if (byte !== COLON) return isToken(byte);
        return this.#enter(isHostName(bytes, this.#start, at) ? State.HostValue : State.Value, at + 1);
      case State.Value:
        return byte !== 0;
      case State.HostValue:
        return isVisible(byte) || isBlank(byte);
    }
  }

  #enter(state: State, start: number): true {
    this.#state = state;
    this.#start = start;
    return true;
  }

  #mayEndLine(): boolean {
    const state = this.#state;
    return state !== State.Method && state !== State.Target && state !== State.Version && state !== State.Name;
  }

  /** True if this line settles the host. */
  #endLine(bytes: Buffer, at: number): boolean {
    const state = this.#state;
    if (state === State.EmptyLines) return false;
    if (state === State.LineStart) return true;
    let host;
    if (state === State.RequestLineEnd) host = hostInTarget(this.#request);
    if (state === State.HostValue) host = trimmed(bytes, this.#start, at);
    if (host) this.#request.host = host;
    this.#state = State.LineStart;
    return host !== undefined;
  }
}
