import { isHttp2Response } from '../internals/http-response.js';
import { describesBody, fieldsOf, type Field } from './fields.js';
import { intercept, type Method, type OutgoingResponse } from './response.js';

/** Keeps back the trailers that describe the body until that is known. The others go straight on, for Node to check. */
export class HeldTrailers {
  /** The names that the response beneath has been given. */
  #given: string[] = [];
  /** The calls that would add the rest. */
  #calls: (() => void)[] = [];
  readonly #res: OutgoingResponse;
  readonly #inner: Method;

  constructor(res: OutgoingResponse, isHolding: () => boolean) {
    this.#res = res;
    // HTTP/2's `addTrailers` calls `setTrailer` for each field.
    const name = isHttp2Response(res) ? 'setTrailer' : 'addTrailers';
    const wrapper: Method = (...args) => {
      if (!isHolding()) return this.#inner(...args);
      return name === 'setTrailer' ? this.#setTrailer(args[0], args[1]) : this.#addTrailers(args[0]);
    };
    this.#inner = intercept<string>(res, { [name]: wrapper })[name]!;
  }

  /** On HTTP/1, only chunks can be followed by trailers. */
  get expected(): boolean {
    return this.#given.length > 0 || this.#res.hasHeader('trailer');
  }

  /** For a body that is sent unchanged. */
  release(): void {
    for (const call of this.#calls.splice(0)) call();
  }

  removeAll(): void {
    const given = this.#given.splice(0);
    // HTTP/2 leaves out a field whose list of values is empty.
    if (isHttp2Response(this.#res)) for (const name of given) this.#inner(name, []);
    else if (given.length > 0) this.#inner({});
  }

  #setTrailer(name: unknown, value: unknown): void {
    if (describesBody(name) && value !== undefined && value !== null) {
      this.#calls.push(() => this.#inner(name, value));
    } else {
      this.#inner(name, value);
      this.#given.push(name as string);
    }
  }

  /** In Node each call replaces the one before, and in test tools it adds to it. Repeating them in order suits both. */
  #addTrailers(trailers: unknown): unknown {
    const fields = fieldsOf(trailers);
    const others = fields.filter(([name]) => !describesBody(name));
    const add = (list: Field[]) => this.#inner(Array.isArray(trailers) ? list : Object.fromEntries(list));
    const keepsSome = others.length < fields.length;
    // A call that Node refuses has already replaced the one before.
    const earlier = this.#calls.splice(0);
    const result = keepsSome ? add(others) : this.#inner(trailers);
    if (keepsSome || earlier.length > 0) this.#calls = [...earlier, () => add(fields)];
    this.#given = others.map(([name]) => name);
    return result;
  }
}
