import { Readable } from 'node:stream';

/** Matches an error by its code; sockpeek's own may leave out the prefix. */
export function coded(code) {
  return { code: /^(ERR_|ABORT_|ECONN)/.test(code) ? code : `ERR_SOCKPEEK_${code}` };
}

/** Bytes with no short period, so that a lost, repeated or misplaced one shows. */
export function pattern(length) {
  const bytes = Buffer.alloc(length);
  for (let i = 0; i < length; i++) bytes[i] = Math.imul(i + 1, 0x9e3779b1) >>> 24;
  return bytes;
}

export function cut(bytes, size) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}

/** Ways to cut bytes into chunks. */
export const cuts = {
  whole: (bytes) => [bytes],
  'a byte at a time': (bytes) => cut(bytes, 1),
  'in threes between empty chunks': (bytes) => cut(bytes, 3).flatMap((chunk) => [Buffer.alloc(0), chunk]),
};

function* generate(chunks, error) {
  yield* chunks;
  if (error) throw error;
}

function pull(chunks, error) {
  const iterator = generate(chunks, error);
  let rest;
  return (target) => {
    rest ??= iterator.next().value;
    if (rest === undefined) return null;
    const count = rest.copy(target);
    rest = count < rest.length ? rest.subarray(count) : undefined;
    return count;
  };
}

function nodeStream(chunks, error, options) {
  const left = chunks.toReversed();
  return new Readable({
    ...options,
    read() {
      queueMicrotask(() => (left.length === 0 && error ? this.destroy(error) : this.push(left.pop() ?? null)));
    },
  });
}

/** Every kind of source, each made from chunks and an error to fail with after them. */
export const kinds = {
  'a Node stream': (chunks, error) => nodeStream(chunks, error),
  'an object-mode stream': (chunks, error) => nodeStream(chunks, error, { objectMode: true }),
  'a web stream': (chunks, error) => {
    const iterator = generate(chunks, error);
    const pull = (controller) => {
      const { done, value } = iterator.next();
      if (done) controller.close();
      else controller.enqueue(new Uint8Array(value));
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  },
  'an iterable': generate,
  'an async iterable that reuses its buffer': async function* (chunks, error) {
    const shared = Buffer.alloc(chunks.reduce((most, chunk) => Math.max(most, chunk.length), 0));
    for (const chunk of generate(chunks, error)) {
      yield shared.subarray(0, chunk.copy(shared));
      shared.fill(0xee);
    }
  },
  'a pull function': pull,
  'an async pull function': (chunks, error) => {
    const next = pull(chunks, error);
    return async (target) => next(await target);
  },
};

/** Every kind with every cut, as `[name, (bytes, error) => source]`. */
export const awkwardSources = Object.entries(kinds).flatMap(([kind, make]) =>
  Object.entries(cuts).map(([how, split]) => [
    `${kind}, ${how}`,
    (bytes, error) => make(split(Buffer.from(bytes)), error),
  ]),
);

function mailbox() {
  const items = [];
  let wake;
  return {
    send(item) {
      items.push(item === null ? null : Buffer.from(item));
      wake?.();
    },
    async receive() {
      while (items.length === 0) await new Promise((resolve) => (wake = resolve));
      return items.shift();
    },
  };
}

/** Sources that wait for the test, as `[name, () => ({ source, send })]`. `send(null)` ends one. */
export const manualSources = Object.entries({
  'a Node stream': () => {
    const source = new Readable({ read() {} });
    return { source, send: (item) => void source.push(item) };
  },
  'a web stream': () => {
    let controller;
    const source = new ReadableStream({ start: (given) => void (controller = given) });
    return { source, send: (item) => (item === null ? controller.close() : controller.enqueue(Buffer.from(item))) };
  },
  'an async iterable': () => {
    const { send, receive } = mailbox();
    async function* source() {
      for (let item = await receive(); item !== null; item = await receive()) yield item;
    }
    return { source: source(), send };
  },
  'a pull function': () => {
    const { send, receive } = mailbox();
    return { source: async (target) => (await receive())?.copy(target) ?? null, send };
  },
});
