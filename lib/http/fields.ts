// What HTTP's fields and status codes say about a body (RFC 9110 and 9530).
import type { OutgoingHttpHeader } from 'node:http';

/** Hashes of the body. They may be headers or trailers. */
export const DIGESTS: readonly string[] = ['content-digest', 'repr-digest', 'digest', 'content-md5'];

/** What lets a client revalidate a response or ask for a part of it. Its origin answers both from the old bytes. */
export const VALIDATORS: readonly string[] = ['etag', 'last-modified', 'accept-ranges'];

/** True for the name of a field that a change to the body makes false. */
export function describesBody(name: unknown): boolean {
  const key = String(name).toLowerCase();
  return DIGESTS.includes(key) || VALIDATORS.includes(key);
}

/** False where a response has no body, whatever its `content-length` says and whatever is written to it. */
export function responseHasBody(method: string | undefined, status: number): boolean {
  // What follows a successful CONNECT is a tunnel.
  if (method === 'CONNECT' && status < 300) return false;
  return method !== 'HEAD' && status >= 200 && status !== 204 && status !== 205 && status !== 304;
}

export type Field = [name: string, value: OutgoingHttpHeader];

/** Headers or trailers in any form that Node takes: an object, a list of pairs, or names and values in turn. */
export function fieldsOf(fields: unknown): Field[] {
  if (!Array.isArray(fields)) return Object.entries(fields ?? {}) as Field[];
  if (Array.isArray(fields[0])) return fields as Field[];
  return fields.flatMap((name: unknown, i) => (i % 2 === 0 ? [[name, fields[i + 1]] as Field] : []));
}
