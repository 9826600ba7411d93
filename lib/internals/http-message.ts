// What Node's HTTP servers keep to themselves about a request: whether its body is wanted, and whether it was asked for.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, ServerHttp2Stream } from 'node:http2';
import type { Readable } from 'node:stream';
import { nextTick, setImmediate } from '../core/timers.js';
import { stateOf } from './stream.js';

type Message = IncomingMessage | Http2ServerRequest;

interface Http1Message extends IncomingMessage {
  /** Set by the first `_read`. The server calls `_dump` after the response unless it is set. */
  _consuming: boolean;
  /** The parser throws the body away. */
  _dumped?: boolean;
  _dump?: (this: Http1Message) => void;
  _readableState: { resumeScheduled: boolean };
}

interface Http1Response extends ServerResponse {
  _expect_continue?: boolean;
  _sent100?: boolean;
}

export function http2StreamOf(message: Message): ServerHttp2Stream | undefined {
  return message.httpVersionMajor === 2 ? (message as Partial<Http2ServerRequest>).stream : undefined;
}

/** True if Node threw bytes of the body away, as it does once the response has gone with nobody reading. */
export function wasDumped(message: Message): boolean {
  return (message as Http1Message)._dumped === true;
}

/** Sends `100 Continue` if the client waits for one, and nothing has answered it yet. */
export function inviteBody(message: Message): void {
  if (!/\b100-continue\b/i.test(message.headers.expect ?? '')) return;
  const stream = http2StreamOf(message);
  if (stream !== undefined) {
    const invited = stream.sentInfoHeaders?.some((headers) => Number(headers[':status']) === 100);
    if (!invited && !stream.headersSent && !stream.closed && !stream.destroyed) {
      stream.additionalHeaders({ ':status': 100 });
    }
    return;
  }
  const res = (message.socket as { _httpMessage?: Http1Response | null } | null)?._httpMessage;
  if (res?.req === message && res._expect_continue && !res._sent100 && !res.headersSent) res.writeContinue();
}

const keptComing = new WeakSet<ServerHttp2Stream>();

/**
 * Pausing an HTTP/2 request also pauses the stream behind it, and asking for more does not always undo that. This resumes
 * that stream whenever a peek has asked for bytes that have not come.
 */
export function keepBodyComing(message: Readable, isPeeking: (stream: Readable) => boolean): void {
  const stream = http2StreamOf(message as Message);
  if (stream === undefined) return;
  const check = () => nextTick(() => void (stateOf(message).reading && isPeeking(message) && stream.resume()));
  check();
  if (keptComing.has(stream)) return;
  keptComing.add(stream);
  stream.on('pause', check);
}

/** True for a request that a server received, also as a bare HTTP/2 stream. A client's response has no method. */
export function isRequest(stream: Readable): stream is Message | ServerHttp2Stream {
  const { method, rawHeaders, respondWithFD } = stream as Partial<IncomingMessage & ServerHttp2Stream>;
  return (typeof method === 'string' && rawHeaders !== undefined) || respondWithFD !== undefined;
}

/**
 * Calls `onAnswered` when the response has gone, in place of Node's own draining of an unread request. It is given a
 * function that drains the request if Node would have. Node judges "unread" by whether `_read` was called, and that
 * misleads both ways: a peek calls it, and the reader of a body that is already buffered does not.
 */
export function takeOverDraining(message: Message | ServerHttp2Stream, onAnswered: (drain: () => void) => void): void {
  // HTTP/2 leaves a stream that was paused alone.
  const resume = () => void (message.readableFlowing === null && message.resume());
  if ('respondWithFD' in message) {
    const final = message._final.bind(message);
    // Not a 'finish' listener, because a peek leaves none on its source.
    message._final = (callback) => {
      final(callback);
      setImmediate(onAnswered, resume);
    };
    return;
  }
  const stream = http2StreamOf(message);
  if (stream === undefined) return takeOverDump(message as Http1Message, onAnswered);
  const answered = () => onAnswered(resume);
  // The sending side of a HEAD request is finished from the start.
  if (message.method !== 'HEAD') stream.once('finish', answered);
  stream.once('close', answered);
}

/** HTTP/1 drains even a paused request, and removes its `'data'` listeners, unless it has flowed at some time. */
function takeOverDump(request: Http1Message, onAnswered: (drain: () => void) => void): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- all are called on `request`
  const { _dump, _read, resume } = request;
  if (_dump === undefined) return;
  let hasFlowed = request._consuming || request.readableFlowing === true || request._readableState.resumeScheduled;
  const dump = () => {
    const hasReader = request.listenerCount('readable') > 0 || (hasFlowed && request.listenerCount('data') > 0);
    if (!hasReader) _dump.call(request);
  };
  request._consuming = false;
  request._dump = () => onAnswered(dump);
  request._read = function (this: Readable, size) {
    _read.call(this, size);
    request._consuming = false;
  };
  request.resume = () => {
    hasFlowed = true;
    return resume.call(request);
  };
}
