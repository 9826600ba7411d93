import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import {
  callNodesWriteHead,
  isHttp1Response,
  isHttp2Response,
  rehearseHttp1Head,
  rehearseHttp2Head,
  setHeadText,
} from '../internals/http-response.js';
import { fieldsOf, type Field } from './fields.js';
import { intercept, isClosed, isImitation, pretend, type Method, type OutgoingResponse } from './response.js';

/** The plain properties that go into a head. Node lets them be assigned afterwards, and ignores that. */
type Settings = Partial<Record<'statusCode' | 'statusMessage' | 'sendDate' | 'shouldKeepAlive', unknown>>;

/** The headers that say how to read the body, and so must be right for the bytes that are sent. */
const FRAMING = ['content-length', 'transfer-encoding', 'content-encoding'];

/** A head that has been written as far as its writer can tell, but has not been given to the response beneath. */
export class HeldHead {
  /** `editable` is for the rewrite. `changing` lasts for one of its calls, during which Node must not refuse it. */
  #state: 'new' | 'frozen' | 'editable' | 'changing' | 'released' = 'new';
  #settings: Settings = {};
  /** What the writer assigned too late. It can read that back, but the client never gets it. */
  #late: Settings = {};
  /** The headers before the first edit. */
  #original: Field[] | undefined;
  readonly #res: OutgoingResponse;
  #text = '';
  /** The message that Node chose, which it must choose again if the status changes. */
  readonly #defaultMessage: string | undefined;
  readonly #hasMessage: boolean;

  /** Does to `res` what `writeHead(...args)` does, and throws what it throws, but sends nothing. */
  constructor(res: OutgoingResponse, args: unknown[]) {
    this.#res = res;
    const [status, second, third] = args;
    const message = typeof second === 'string' ? second : undefined;
    const fields = message === undefined ? (third ?? second) : third;
    this.#hasMessage = message !== undefined && !isHttp2Response(res);
    if (isHttp2Response(res)) {
      rehearseHttp2Head(res, args.map(copyLists));
    } else if (isHttp1Response(res)) {
      const isDefault = message === undefined && !res.statusMessage;
      this.#rehearseHttp1(res, status, message, fields);
      if (isDefault) this.#defaultMessage = res.statusMessage;
    } else {
      Object.assign(res, { statusCode: status }, message !== undefined && { statusMessage: message });
      setFields(res, fieldsOf(fields), true);
    }
  }

  #rehearseHttp1(res: ServerResponse, status: unknown, message: string | undefined, fields: unknown): void {
    // Node merges the fields into earlier headers one by one. With none, it takes them all or not at all.
    const merges = res.getHeaderNames().length > 0;
    const isUneven = Array.isArray(fields) && !Array.isArray(fields[0]) && fields.length % 2 === 1;
    this.#text = rehearseHttp1Head(res, status, message, merges && !isUneven ? undefined : fields);
    const named = fieldsOf(fields).filter(([name]) => name);
    setFields(res, named, !merges || Array.isArray(fields));
    // Node refuses this header on a response that is not chunked.
    if (!res.hasHeader('trailer')) return;
    const framing = fieldsOn(res).filter(([name]) => [...FRAMING, 'trailer'].includes(name.toLowerCase()));
    rehearseHttp1Head(res, status, message, framing);
  }

  /** From now on Node refuses changes to the headers, and changes to the status have no effect. */
  freeze(): void {
    const res = this.#res;
    if (this.#state === 'new' && isHttp2Response(res)) {
      // A stream that closed before it was given the head would tell its writer that there was none. A rewrite that is
      // still running by then may go on with its edits.
      const wasLost = () => this.#state === 'released' && this.#original === undefined && isClosed(res);
      pretend(res.stream, 'headersSent', () => this.#looksWritten || wasLost());
    }
    this.#settings = settingsOf(res);
    Object.assign(res, this.#late);
    this.#enter('frozen');
  }

  /** Puts the head back as it was frozen, and lets it be changed. */
  allowEdits(): void {
    if (this.#state !== 'frozen') return;
    this.#takeLateSettings();
    this.#enter('editable');
    if (this.#original !== undefined) return;
    this.#original = fieldsOn(this.#res);
    const editing =
      (name: 'setHeader' | 'setHeaders' | 'appendHeader' | 'removeHeader'): Method =>
      (...args) => {
        if (this.#state !== 'editable') return inner[name](...args);
        this.#enter('changing');
        try {
          return inner[name](...args);
        } finally {
          this.#enter('editable');
        }
      };
    const inner = intercept(this.#res, {
      setHeader: editing('setHeader'),
      setHeaders: editing('setHeaders'),
      appendHeader: editing('appendHeader'),
      removeHeader: editing('removeHeader'),
    });
  }

  /** Undoes the edits that would not fit the original body. Call it only while edits are allowed. */
  restoreFraming(): void {
    const res = this.#res;
    const original = this.#original!;
    for (const name of FRAMING) {
      const at = original.findIndex(([other]) => other.toLowerCase() === name);
      if (res.getHeader(name) === original[at]?.[1]) continue;
      res.removeHeader(name);
      if (at < 0) continue;
      res.setHeader(...original[at]!);
      // Back to its place, by moving the headers that came after it.
      for (const [later] of original.slice(at + 1)) {
        const value = res.getHeader(later);
        if (value === undefined || later === ':status') continue;
        res.removeHeader(later);
        res.setHeader(later, value);
      }
    }
  }

  /** Throws what Node throws at a second head. */
  refuseAnother(args: unknown[]): unknown {
    if (!isImitation(this.#res)) callNodesWriteHead(this.#res, args);
    return this.#res;
  }

  /** Lets go of the head. `write` must write it for real, and is given the arguments for `writeHead`. */
  release(write: Method): unknown {
    const res = this.#res;
    if (this.#state === 'frozen') this.#takeLateSettings();
    this.#enter('released');
    if (this.#defaultMessage !== undefined && res.statusMessage === this.#defaultMessage) {
      Object.assign(res, { statusMessage: undefined });
    }
    const result =
      this.#hasMessage && res.statusMessage ? write(res.statusCode, res.statusMessage) : write(res.statusCode);
    Object.assign(res, this.#late);
    return result;
  }

  get #looksWritten(): boolean {
    return this.#state === 'frozen' || this.#state === 'editable';
  }

  #takeLateSettings(): void {
    const settings = this.#settings as Record<string, unknown>;
    const changed = Object.entries(settingsOf(this.#res)).filter(([name, value]) => value !== settings[name]);
    this.#late = Object.fromEntries(changed);
    for (const [name] of changed) Reflect.set(this.#res, name, settings[name]);
  }

  #enter(state: 'frozen' | 'editable' | 'changing' | 'released'): void {
    this.#state = state;
    if (isHttp1Response(this.#res)) setHeadText(this.#res, this.#looksWritten ? this.#text : null);
  }
}

function settingsOf(res: OutgoingResponse): Settings {
  // HTTP/2 warns when its `statusMessage` is so much as read.
  if (isHttp2Response(res)) return { statusCode: res.statusCode, sendDate: res.sendDate };
  const { statusCode, statusMessage, sendDate, shouldKeepAlive } = res;
  return { statusCode, statusMessage, sendDate, shouldKeepAlive };
}

/** The headers that have been set, spelled as they will be sent. */
function fieldsOn(res: OutgoingResponse): Field[] {
  const names = (res as { getRawHeaderNames?(): string[] }).getRawHeaderNames?.() ?? res.getHeaderNames();
  return names.map((name) => [name, res.getHeader(name)!]);
}

/** `appendHeader` adds to the very array that was set, which the caller may use for every response. */
function copyLists<Value>(value: Value): Value {
  return Array.isArray(value) ? (value.map(copyLists) as Value) : value;
}

/** The fields replace earlier headers of the same name. */
function setFields(res: OutgoingResponse, fields: Field[], mayRepeat: boolean): void {
  const seen = new Set<string>();
  for (const [name, value] of fields) {
    const key = String(name).toLowerCase();
    if (mayRepeat && seen.has(key)) res.appendHeader(name, value as string);
    else res.setHeader(name, copyLists<OutgoingHttpHeader>(value));
    seen.add(key);
  }
}
