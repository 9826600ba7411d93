import { Deadline } from '../core/deadline.js';
import { closed } from '../core/errors.js';
import { bodyLimit, type BodyOptions } from './arguments.js';
import { Recording } from './recording.js';
import {
  allowsBody,
  bytesOfChunk,
  checkResponse,
  endsWithChunk,
  intercept,
  isClosed,
  isImitation,
  onClose,
  type Method,
  type OutgoingResponse,
} from './response.js';

/** What `tapResponse` saw. */
export interface TappedResponse {
  /** The body as it was written, up to the limit. It is the caller's. */
  body: Buffer;
  /** True if this is not the whole body: it passed the limit, or the connection closed before `end()`. */
  truncated: boolean;
}

/**
 * Copies what is written to a response from now on, and resolves when the response is ended or its connection closes.
 * No byte is changed or delayed, and backpressure is as it was.
 *
 * Nothing a client does rejects it. It rejects with `ERR_SOCKPEEK_CLOSED` if `end()` was called before, and on its own
 * timeout or abort, which stop the copying and leave the response alone.
 *
 * @example
 * void tapResponse(res).then(({ body }) => console.log(res.statusCode, body.toString()));
 */
export function tapResponse(res: OutgoingResponse, options?: BodyOptions): Promise<TappedResponse> {
  return new Promise((resolve, reject) => {
    checkResponse(res);
    const recording = new Recording(bodyLimit(options));
    if (res.writableEnded) throw closed('The response has already ended');
    if (isClosed(res)) return resolve({ body: recording.take(), truncated: true });

    let active = true;
    let truncated = false;
    // Fixed by the head: Node ignores a status that is set later.
    let hasBody = res.headersSent ? allowsBody(res) : undefined;
    // HTTP/2's `end` sends its chunk through `write`.
    let insideEnd = false;

    const stop = () => {
      active = false;
      deadline?.clear();
      stopListening();
      return recording.take();
    };
    const record = (args: unknown[] | undefined, wasClosed: boolean) => {
      if (!active || truncated || !(hasBody ??= allowsBody(res))) return;
      const bytes = args === undefined ? new Uint8Array(0) : writtenBytes(args);
      truncated = wasClosed || bytes === undefined || !recording.add(bytes);
    };

    const stopListening = onClose(res, () => {
      if (!insideEnd) resolve({ body: stop(), truncated: hasBody !== false });
    });
    const deadline = Deadline.start(options, (error) => {
      stop();
      reject(error);
    });
    // Each records after the real call, so that a chunk which Node refuses is left out. Whether the response had closed
    // is asked before it, because a test tool's response closes itself inside `end`.
    const inner: Record<'writeHead' | 'write' | 'end', Method> = intercept(res, {
      writeHead(...args) {
        const result = inner.writeHead(...args);
        hasBody ??= allowsBody(res);
        return result;
      },
      write(...args) {
        const wasClosed = isClosed(res);
        const result = inner.write(...args);
        if (!insideEnd) record(args, wasClosed);
        return result;
      },
      end(...args) {
        const wasClosed = isClosed(res);
        // An imitation can have a method such as `send` that keeps the body without writing it.
        if (hasBody === undefined && res.headersSent && isImitation(res)) truncated = allowsBody(res);
        insideEnd = true;
        try {
          const result = inner.end(...args);
          record(endsWithChunk(res, args) ? args : undefined, wasClosed);
          resolve({ body: stop(), truncated });
          return result;
        } finally {
          insideEnd = false;
        }
      },
    });
  });
}

/** Never throws, because the response may have accepted what Node's `Buffer` does not. */
function writtenBytes(args: unknown[]): Uint8Array | undefined {
  try {
    return bytesOfChunk(args);
  } catch {
    return undefined;
  }
}
