import { builtin } from '../core/builtin.js';
import { ignore } from '../core/callbacks.js';
import { Deadline, type WaitOptions } from '../core/deadline.js';
import { isBytes } from '../core/validate.js';
import { isHttp1Response, withMethods } from '../internals/http-response.js';
import { Backpressure } from './backpressure.js';
import { HeldBody } from './held-body.js';
import { HeldHead } from './held-head.js';
import { HeldTrailers } from './held-trailers.js';
import {
  allowsBody,
  bytesOfChunk,
  callbackOf,
  endsWithChunk,
  intercept,
  isClosed,
  isImitation,
  onClose,
  pretend,
  type Method,
  type OutgoingResponse,
} from './response.js';

export interface HeldResponseOwner {
  limit: number;
  /** Asked once, when the head is written: is this response to be held? */
  wants(): boolean;
  /** Gets the whole body, which it must not change, and answers with `send` or `sendOriginal`, now or later. */
  onEnd(body: Buffer, head: HeldHead): void;
}

const NO_BYTES = new Uint8Array(0);

/**
 * Keeps back what is sent on a response, while the response looks to its writer as if it had been sent. Frameworks
 * depend on that: they read `headersSent` and `writableEnded` to decide whether to send an error page or a 404.
 */
export class HeldResponse {
  readonly trailers: HeldTrailers;
  /**
   * How far the writer has got. States only move right, and from `passing` on nothing is held. `ending` lasts for the
   * writer's call of `end`, which can still be given a result or an error.
   */
  #state: 'open' | 'head' | 'unwanted' | 'ending' | 'ended' | 'passing' = 'open';
  #head: HeldHead | undefined;
  /** Only a head that `end` writes gets a `content-length` from Node, so such a head is left to the real `end`. */
  #headIsFromEnd = false;
  #body: HeldBody;
  #endArgs: unknown[] = [];
  #endResult: unknown;
  /** Calls made after `end`. Node answers them once it has seen the end too. */
  readonly #late: (() => void)[] = [];
  readonly #res: OutgoingResponse;
  readonly #owner: HeldResponseOwner;
  readonly #backpressure: Backpressure;
  readonly #inner: Record<'writeHead' | 'flushHeaders' | 'write' | 'end', Method>;
  readonly #deadline: Deadline | undefined;
  readonly #stopListening: () => void;

  constructor(res: OutgoingResponse, owner: HeldResponseOwner, options: WaitOptions | undefined) {
    this.#res = this.#endResult = res;
    this.#owner = owner;
    this.#body = new HeldBody(owner.limit);
    this.trailers = new HeldTrailers(res, () => this.#state !== 'passing');
    this.#backpressure = new Backpressure(res);
    const route =
      (name: 'writeHead' | 'flushHeaders' | 'write' | 'end', whileHeld: (args: unknown[]) => unknown): Method =>
      (...args) => {
        // The second test finds a head that went round these methods, as with `res.stream.respond()`.
        if (isClosed(res) || (this.#state === 'open' && res.headersSent)) this.#giveUp();
        return this.#state === 'passing' ? this.#inner[name](...args) : whileHeld(args);
      };
    this.#inner = intercept(res, {
      writeHead: route('writeHead', (args) => this.#writeHead(args)),
      flushHeaders: route('flushHeaders', () => this.#flushHeaders()),
      write: route('write', (args) => this.#write(args)),
      end: route('end', (args) => this.#end(args)),
    });
    pretend(res, 'headersSent', () => this.#state === 'head' || this.waiting);
    pretend(res, 'writableEnded', () => this.waiting);
    // An HTTP/1 server that is closing destroys each connection whose response has `finished`.
    if (!isHttp1Response(res)) pretend(res, 'finished', () => this.waiting);
    this.#stopListening = onClose(res, () => this.#giveUp());
    this.#deadline = Deadline.start(options, () => this.#giveUp());
  }

  /** True from the writer's `end` until something has been sent. */
  get waiting(): boolean {
    return this.#state === 'ending' || this.#state === 'ended';
  }

  /** Sends the head as it now stands, then `body`, and ends the response. Call it only while `waiting`. */
  send(body: Uint8Array | string): void {
    this.#finish(() => this.#replaceBody(body));
  }

  /** Sends the body as it was written. Call it only while `waiting`. */
  sendOriginal(): void {
    this.#finish(() => {
      this.#head!.allowEdits();
      this.#head!.restoreFraming();
      return allowsBody(this.#res) ? this.#passWithEnd(this.#endArgs) : this.#replaceBody(NO_BYTES);
    });
  }

  #replaceBody(body: Uint8Array | string): unknown {
    const res = this.#res;
    // The status may have been changed since the response was found worth holding.
    const hasBody = allowsBody(res);
    if (!hasBody) {
      for (const name of ['content-length', 'trailer']) res.removeHeader(name);
    } else if (!res.hasHeader('content-length') && !res.hasHeader('transfer-encoding') && !this.trailers.expected) {
      res.setHeader('Content-Length', Buffer.byteLength(body));
    }
    this.#stopHolding();
    this.#head!.release(this.#inner.writeHead);
    if (hasBody && body.length > 0) this.#inner.write(body);
    return this.#inner.end(...this.#endArgs.filter((arg) => typeof arg === 'function'));
  }

  #writeHead(args: unknown[]): unknown {
    if (this.#head !== undefined) return this.#head.refuseAnother(args);
    const head = new HeldHead(this.#res, args);
    const wanted = this.#owner.wants();
    this.#head = head;
    if (this.#state !== 'open') return head.release(this.#inner.writeHead);
    this.#state = wanted ? 'head' : 'unwanted';
    if (wanted) head.freeze();
    else if (!this.#headIsFromEnd) this.#pass();
    return this.#res;
  }

  #flushHeaders(): void {
    if (this.waiting) return;
    if (this.#accepts(NO_BYTES, false)) return this.#body.flushHeaders();
    this.#pass();
    this.#inner.flushHeaders();
  }

  #write(args: unknown[]): unknown {
    if (this.waiting) return this.#afterEnd(this.#inner.write, args, false);
    const bytes = this.#bytesOf(args);
    if (bytes === undefined || !this.#accepts(bytes, false)) {
      this.#pass();
      return this.#inner.write(...args);
    }
    this.#body.write(args, bytes);
    return this.#backpressure.write(bytes.length, callbackOf(args));
  }

  #end(args: unknown[]): unknown {
    if (this.waiting) return this.#afterEnd(this.#inner.end, args, this.#res);
    const bytes = endsWithChunk(this.#res, args) ? this.#bytesOf(args) : NO_BYTES;
    if (bytes === undefined || !this.#accepts(bytes, true)) return this.#passWithEnd(args);
    this.#endArgs = this.#body.end(args, bytes);
    this.#state = 'ending';
    this.#owner.onEnd(this.#body.bytes, this.#head!);
    if (this.waiting) this.#state = 'ended';
    return this.#endResult;
  }

  #afterEnd(method: Method, args: unknown[], result: unknown): unknown {
    // HTTP/1 checks the chunk before it notices the end.
    if (method === this.#inner.write && isHttp1Response(this.#res)) this.#bytesOf(args.slice(0, 1));
    this.#late.push(() => method(...args));
    return result;
  }

  /** Throws what Node throws at a bad chunk, and at the same point. An imitation is left to judge it by itself. */
  #bytesOf(args: unknown[]): Uint8Array | undefined {
    const res = this.#res;
    const [chunk, given] = args;
    const encoding = (typeof given === 'string' && given) || 'utf8';
    if (isBytes(chunk) || (typeof chunk === 'string' && Buffer.isEncoding(encoding))) return bytesOfChunk(args);
    if (isImitation(res)) return undefined;
    // HTTP/1 checks the type before it writes the head. Every other check comes after the head.
    if (isHttp1Response(res) && typeof chunk !== 'string') new (builtin('node:http').OutgoingMessage)().write(chunk);
    if (this.#state === 'open') res.writeHead(res.statusCode);
    new (builtin('node:stream').Writable)({ write: ignore }).write(chunk, encoding as BufferEncoding);
    return bytesOfChunk(args);
  }

  /** Writes the head if nothing has, and tells whether `bytes` are to be held. */
  #accepts({ length }: Uint8Array, isLast: boolean): boolean {
    const res = this.#res;
    if (breaksStrictLength(res, this.#body.length + length, isLast)) return false;
    if (this.#state === 'open') {
      this.#headIsFromEnd = isLast;
      try {
        // Through the outermost wrapper, as Node does it, so that hooks on the head run when they always do.
        res.writeHead(res.statusCode);
      } finally {
        this.#headIsFromEnd &&= this.#head !== undefined;
      }
    }
    return this.#state === 'head' && this.#body.fits(length);
  }

  /** Gives the body, which is then no longer kept alive by the response. */
  #stopHolding(): HeldBody {
    const body = this.#body;
    this.#body = new HeldBody(0);
    this.#state = 'passing';
    this.#deadline?.clear();
    this.#stopListening();
    return body;
  }

  /** Stops holding, and repeats the calls that were held. */
  #pass(): void {
    if (this.#state === 'passing') return;
    const body = this.#stopHolding();
    if (!this.#headIsFromEnd) this.#head?.release(this.#inner.writeHead);
    if (!body.replay(this.#inner)) this.#backpressure.leaveDrainToResponse();
    this.trailers.release();
  }

  #passWithEnd(args: unknown[]): unknown {
    this.#pass();
    const { writeHead, write, end } = this.#inner;
    if (this.#head === undefined) return end(...args);
    // Node's `end` calls these two on the response, and the wrappers in front of this one have had their turn.
    const realEnd = () => withMethods(this.#res, { writeHead, write }, () => end(...args));
    return this.#headIsFromEnd ? this.#head.release(realEnd) : realEnd();
  }

  #finish(send: () => unknown): void {
    const work = () => {
      this.#endResult = send();
      this.#endArgs = [];
      for (const call of this.#late.splice(0)) call();
    };
    if (this.#state === 'ending') work();
    else this.#guard(work);
  }

  #giveUp(): void {
    if (this.waiting) this.sendOriginal();
    else this.#guard(() => this.#pass());
  }

  /** What lies beneath may refuse what was held when its writer is no longer there to catch that. */
  #guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#res.destroy(error as Error);
    }
  }
}

/** Node throws then, so such a response is left to it. */
function breaksStrictLength(res: OutgoingResponse, length: number, isLast: boolean): boolean {
  if (!isHttp1Response(res) || !res.strictContentLength || !res.hasHeader('content-length')) return false;
  const declared = Number(res.getHeader('content-length'));
  return isLast ? length !== declared : length > declared;
}
