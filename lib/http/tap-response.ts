import { Deadline } from '../core/deadline.js';
import { closed } from '../core/errors.js';
import { responseHasBody } from './fields.js';
import { bodyLimit, type BodyOptions } from './limit.js';
import { Recording } from './recording.js';
import {
  bytesOf,
  checkResponse,
  intercept,
  isClosed,
  lastBytesOf,
  onClose,
  type OutgoingResponse,
  type Senders,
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
 */
export function tapResponse(res: OutgoingResponse, options?: BodyOptions): Promise<TappedResponse> {
  return new Promise((resolve, reject) => {
    checkResponse(res);
    const recording = new Recording(bodyLimit(options));
    if (res.writableEnded) throw closed('The response has already ended');
    if (isClosed(res)) return resolve({ body: recording.take(), truncated: true });

    let active = true;
    let truncated = false;
    // HTTP/2's `end` sends its chunk through `write`.
    let insideEnd = false;

    const stop = () => {
      active = false;
      deadline?.clear();
      stopListening();
      return recording.take();
    };
    const record = (bytes: () => Uint8Array) => {
      if (!active || truncated || !responseHasBody(res.req.method, res.statusCode)) return;
      truncated = isClosed(res) || !recording.add(bytes());
    };

    const stopListening = onClose(res, () => resolve({ body: stop(), truncated: true }));
    const deadline = Deadline.start(options, (error) => {
      stop();
      reject(error);
    });
    // Each records after the real call, so that a chunk which Node refuses is left out.
    const inner: Pick<Senders, 'write' | 'end'> = intercept(res, {
      write(...args) {
        const result = inner.write(...args);
        if (!insideEnd) record(() => bytesOf(args[0], args[1]));
        return result;
      },
      end(...args) {
        insideEnd = true;
        try {
          const result = inner.end(...args);
          record(() => lastBytesOf(args));
          resolve({ body: stop(), truncated });
          return result;
        } finally {
          insideEnd = false;
        }
      },
    });
  });
}
