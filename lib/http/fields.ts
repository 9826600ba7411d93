// What HTTP's fields and status codes say about a body (RFC 9110 and 9530).

/** Hashes of the body. They may be headers or trailers. */
export const DIGESTS: readonly string[] = ['content-digest', 'repr-digest', 'digest', 'content-md5'];

/** What lets a client revalidate a response or ask for a part of it. Its origin answers both from the old bytes. */
export const VALIDATORS: readonly string[] = ['etag', 'last-modified', 'accept-ranges'];

/** False where a response has no body, whatever its `content-length` says and whatever is written to it. */
export function responseHasBody(method: string | undefined, status: number): boolean {
  // What follows a successful CONNECT is a tunnel.
  if (method === 'CONNECT' && status < 300) return false;
  return method !== 'HEAD' && status >= 200 && status !== 204 && status !== 205 && status !== 304;
}
