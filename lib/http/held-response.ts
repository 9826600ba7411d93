import type { OutgoingHttpHeader } from 'node:http';
import { Deadline, type WaitOptions } from '../core/deadline.js';
import { closed } from '../core/errors.js';
import { nextTick } from '../core/timers.js';
import { responseHasBody } from './fields.js';
import { Recording } from './recording.js';
import {
  bytesOf,
  callbackOf,
  fieldsOf,
  intercept,
  lastBytesOf,
  onClose,
  pretend,
  setFields,
  type Field,
  type OutgoingResponse,
  type Senders,
} from './response.js';

export interface HoldPolicy {
  limit: number;
  /** Asked when the head is written: is this response one to hold? */
  wants(status: number): boolean;
  /** Gets the whole body, which it must not change, and answers with `send` or `sendOriginal`, now or later. */
  onEnd(body: Buffer): void;
}

/**
 * Keeps back what is sent on a response, while the response looks to its writer as if it had been sent. Frameworks
 * depend on that: they read `headersSent` and `writableEnded` to decide whether to send an error page or a 404.
 */
export class HeldResponse {
  /** Held until the body is known, since they may describe it. */
  trailers: Field[] = [];

  /** How far the writer has got. States only move right, and from `passing` on nothing is held. */
  #state: 'open' | 'head' | 'ended' | 'passing' = 'open';
  #original: { body: Buffer; coding: OutgoingHttpHeader | undefined } | undefined;
  #endCallback: (() => void) | undefined;
  /** Calls made after `end`. Node answers them once it has seen the end too. */
  readonly #late: (() => void)[] = [];
  readonly #res: OutgoingResponse;
  readonly #policy: HoldPolicy;
  readonly #recording: Recording;
  readonly #inner: Senders;
  readonly #deadline: Deadline | undefined;
  readonly #stopListening: () => void;

  constructor(res: OutgoingResponse, policy: HoldPolicy, options: WaitOptions | undefined) {
    this.#res = res;
    this.#policy = policy;
    this.#recording = new Recording(policy.limit);
    const route =
      (name: keyof Senders, hold: (args: unknown[]) => unknown) =>
      (...args: unknown[]) => {
        if (this.#state === 'passing') return this.#inner[name](...args);
        if (this.#state !== 'ended' || name === 'writeHead') return hold(args);
        this.#late.push(() => this.#inner[name](...args));
        return name === 'end' ? res : false;
      };
    this.#inner = intercept(res, {
      writeHead: route('writeHead', (args) => this.#writeHead(args)),
      flushHeaders: route('flushHeaders', () => void (this.#holds(0) || this.#inner.flushHeaders())),
      write: route('write', (args) => this.#write(args)),
      addTrailers: route('addTrailers', ([fields]) => this.#addTrailers(fields)),
      end: route('end', (args) => this.#end(args)),
    });
    if ('setTrailer' in res) {
      const http2 = res as { setTrailer(name: string, value: OutgoingHttpHeader): void };
      const setTrailer = http2.setTrailer.bind(http2);
      http2.setTrailer = (name, value) => {
        if (this.#state === 'open' || this.#state === 'head') this.trailers.push([name, value]);
        else setTrailer(name, value);
      };
    }
    pretend(res, 'headersSent', () => this.#state === 'head' || this.#state === 'ended');
    pretend(res, 'writableEnded', () => this.#state === 'ended');
    this.#stopListening = onClose(res, () => this.#giveUp());
    this.#deadline = Deadline.start(options, () => this.#giveUp());
  }

  /** True from the writer's `end` until something has been sent. */
  get waiting(): boolean {
    return this.#state === 'ended';
  }

  /** On HTTP/1, only chunks can be followed by trailers. */
  get hasTrailers(): boolean {
    return this.trailers.length > 0 || this.#res.hasHeader('trailer');
  }

  /** Sends the head as it now stands, then `body`, and ends the response. Call it only while `waiting`. */
  send(body: Uint8Array): void {
    const res = this.#res;
    this.#guard(() => {
      const framed = res.hasHeader('content-length') || res.hasHeader('transfer-encoding');
      // The status may have been changed since the response was found worth holding.
      if (!responseHasBody(res.req.method, res.statusCode)) {
        body = new Uint8Array(0);
        for (const name of ['content-length', 'trailer']) res.removeHeader(name);
      } else if (!framed && !this.hasTrailers) {
        res.setHeader('Content-Length', body.length);
      }
      // Not `end(body)`: HTTP/2 would pass that to the outermost `write`, whose wrappers have already seen the end.
      this.#pass(body);
      if (this.#endCallback === undefined) this.#inner.end();
      else this.#inner.end(this.#endCallback);
      for (const call of this.#late.splice(0)) call();
    });
  }

  /** Sends the body that was written, under the `content-encoding` that it had. Call it only while `waiting`. */
  sendOriginal(): void {
    const { body, coding } = this.#original!;
    if (coding === undefined) this.#res.removeHeader('content-encoding');
    else this.#res.setHeader('Content-Encoding', coding);
    this.send(body);
  }

  #writeHead(args: unknown[]): unknown {
    const res = this.#res;
    const [status, second, third] = args;
    if (this.#state !== 'open') {
      // Middleware that looks at Node's own record of the head asks for the implicit one before each write.
      if (args.length === 1 && status === res.statusCode) return res;
      throw closed('The head of the response has already been written');
    }
    const message = typeof second === 'string' ? [second] : [];
    setFields(res, fieldsOf(typeof second === 'string' ? third : (third ?? second)));
    if (!this.#policy.wants(Number(status))) {
      this.#pass();
      return this.#inner.writeHead(status, ...message);
    }
    res.statusCode = Number(status);
    if (typeof second === 'string') res.statusMessage = second;
    this.#state = 'head';
    return res;
  }

  /** On HTTP/1 each call replaces the one before, and on HTTP/2 it adds to it. */
  #addTrailers(fields: unknown): void {
    if (this.#res.req.httpVersionMajor < 2) this.trailers = [];
    this.trailers.push(...fieldsOf(fields));
  }

  #write(args: unknown[]): unknown {
    const bytes = bytesOf(args[0], args[1]);
    if (!this.#holds(bytes.length)) return this.#inner.write(...args);
    this.#recording.add(bytes);
    // A writer may wait for this before it goes on, so it cannot wait for the real write.
    const callback = callbackOf(args);
    if (callback !== undefined) nextTick(callback);
    return true;
  }

  #end(args: unknown[]): unknown {
    const bytes = lastBytesOf(args);
    if (!this.#holds(bytes.length)) return this.#inner.end(...args);
    this.#recording.add(bytes);
    this.#state = 'ended';
    this.#endCallback = callbackOf(args);
    this.#original = { body: this.#recording.take(), coding: this.#res.getHeader('content-encoding') };
    this.#policy.onEnd(this.#original.body);
    return this.#res;
  }

  /** Tells whether `size` more bytes are to be held. If not, all that came before them has been passed on. */
  #holds(size: number): boolean {
    const res = this.#res;
    if (size > this.#recording.room || (this.#state === 'open' && !this.#policy.wants(res.statusCode))) this.#pass();
    // Through the outermost wrapper, as Node does it, so that hooks on the head run when they always do.
    else if (this.#state === 'open') res.writeHead(res.statusCode);
    return this.#state !== 'passing';
  }

  /** Stops holding, and passes on the head if it was written, then `body`. */
  #pass(body: Uint8Array = this.#recording.take()): void {
    const hasHead = this.#state !== 'open';
    this.#state = 'passing';
    this.#original = undefined;
    this.#deadline?.clear();
    this.#stopListening();
    if (hasHead) this.#inner.writeHead(this.#res.statusCode);
    if (body.length > 0) this.#inner.write(body);
    if (this.trailers.length === 0) return;
    // HTTP/2 takes only an object, and only a list keeps HTTP/1's repeated names.
    this.#inner.addTrailers(this.#res.req.httpVersionMajor === 2 ? Object.fromEntries(this.trailers) : this.trailers);
  }

  #giveUp(): void {
    if (this.waiting) this.sendOriginal();
    else this.#guard(() => this.#pass());
  }

  /** Node may refuse what was held, such as a bad status message, when its writer is no longer there to catch that. */
  #guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#res.destroy(error as Error);
    }
  }
}
