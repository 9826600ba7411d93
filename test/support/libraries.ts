// The stream libraries that much of npm is built on, behind one set of factories.
import node from 'node:stream';
import { Minipass } from 'minipass';
import version4 from 'readable-stream';
import version2 from 'readable-stream-2';
import version3 from 'readable-stream-3';
import streamx from 'streamx';

/** `next` gives each chunk at once, and then `null`. `write` calls back when it has dealt with a chunk. */
function likeNode({ PassThrough, Readable, Writable }) {
  return {
    through: () => new PassThrough(),
    from: (next) =>
      new Readable({
        read() {
          this.push(next());
        },
      }),
    sink: (write) => new Writable({ write: (chunk, _, done) => write(chunk, done) }),
  };
}

/** Those that the peek family takes. */
export const nodeLike = {
  Node: likeNode(node),
  'readable-stream 2': likeNode(version2),
  'readable-stream 3': likeNode(version3),
  'readable-stream 4': likeNode(version4),
};

function minipass(options) {
  return {
    through: () => new Minipass(options),
    from(next) {
      const stream = new Minipass(options);
      let state = 'idle';
      const writeMore = () => {
        if (state !== 'idle') return;
        state = 'writing';
        let chunk = next();
        while (chunk !== null && stream.write(chunk)) chunk = next();
        state = chunk === null ? 'ended' : 'idle';
        if (chunk === null) stream.end();
      };
      writeMore();
      return stream.on('drain', writeMore);
    },
    sink(write) {
      const stream = new Minipass(options);
      return stream.on('data', (chunk) => {
        stream.pause();
        write(chunk, (error) => (error ? stream.destroy(error) : stream.resume()));
      });
    },
  };
}

export const others = {
  streamx: {
    through: () => new streamx.PassThrough(),
    from: (next) =>
      new streamx.Readable({
        read(done) {
          this.push(next());
          done(null);
        },
      }),
    sink: (write) => new streamx.Writable({ write }),
  },
  Minipass: minipass({}),
  'an async Minipass': minipass({ async: true }),
};

export const libraries = { ...nodeLike, ...others };

/** The `next` of `from`, for these chunks. */
export function each(chunks) {
  let at = 0;
  return () => chunks[at++] ?? null;
}

/** All that a stream of any library gives to a `'data'` listener. */
export function collect(stream) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    stream.on('error', reject).on('end', () => resolve(Buffer.concat(chunks)));
    stream.on('data', (chunk) => chunks.push(chunk));
  });
}
