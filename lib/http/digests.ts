// The fields that carry a hash of the body: RFC 9530, and the older ones of RFC 3230 and RFC 1864.
import { builtin } from '../core/builtin.js';

/** Node's names for the registered algorithms that it has. The others are checksums. */
const ALGORITHMS = new Map([
  ['sha-512', 'sha512'],
  ['sha-256', 'sha256'],
  ['sha', 'sha1'],
  ['md5', 'md5'],
]);

/** The algorithms that a list such as `SHA-256=…, md5=…` names, as it spells them. */
function algorithmsIn(value: unknown): string[] {
  const members = [value].flat().flatMap((line) => (typeof line === 'string' ? line.split(',') : []));
  return members.map((member) => member.split('=')[0]!.trim());
}

/** In base64, or `undefined` if this Node cannot work it out. */
function hash(algorithm: string, body: Uint8Array): string | undefined {
  const name = ALGORITHMS.get(algorithm);
  if (name === undefined) return undefined;
  try {
    return builtin('node:crypto').createHash(name).update(body).digest('base64');
  } catch {
    // FIPS mode refuses MD5, and Node can be built with no crypto.
    return undefined;
  }
}

/** The digest fields of `headers` as they are for `body`, without those that cannot be worked out. */
export function digestsFor(headers: Record<string, unknown>, body: Uint8Array): [name: string, value: string][] {
  // The peer picks the algorithms, and may name one any number of times.
  const hashes = new Map<string, string | undefined>();
  const hashOf = (algorithm: string) => {
    if (!hashes.has(algorithm)) hashes.set(algorithm, hash(algorithm, body));
    return hashes.get(algorithm);
  };
  const list = (name: string, member: (algorithm: string, hash: string) => string): [string, string] => {
    const members = new Map<string, string>();
    for (const spelled of algorithmsIn(headers[name])) {
      const algorithm = spelled.toLowerCase();
      const value = hashOf(algorithm);
      if (value !== undefined) members.set(algorithm, member(spelled, value));
    }
    return [name, [...members.values()].join(', ')];
  };
  const structured = (algorithm: string, value: string) => `${algorithm.toLowerCase()}=:${value}:`;

  const fields = [list('content-digest', structured)];
  if (headers['content-md5'] !== undefined) fields.push(['content-md5', hashOf('md5') ?? '']);
  // These two cover the whole representation, of which a range is only a part.
  const type = headers['content-type'];
  if (headers['content-range'] === undefined && !(typeof type === 'string' && /^multipart\/byteranges/i.test(type))) {
    fields.push(
      list('repr-digest', structured),
      list('digest', (algorithm, value) => `${algorithm}=${value}`),
    );
  }
  return fields.filter(([, value]) => value !== '');
}
