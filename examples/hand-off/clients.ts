import { createHash, randomBytes } from 'node:crypto';
import { get as httpGet } from 'node:http';
import { get as httpsGet } from 'node:https';
import { connect } from 'node:net';
import { json, text } from 'node:stream/consumers';

const host = '127.0.0.1';

/** Makes a request, over TLS if there is a certificate to trust, and gives the response's body. */
export function fetchText(port: number, path: string, ca?: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { host, port, path, agent: false, ...(ca && { ca }) };
    (ca ? httpsGet : httpGet)(options, (response) => resolve(text(response))).on('error', reject);
  });
}

/** Uploads 1 MiB, and compares it with what the server says it received. */
export async function upload(port: number): Promise<{ sent: number; lost: number; intact: boolean }> {
  const bytes = randomBytes(1024 * 1024);
  bytes.write('UPLOAD 1048576\r\n');
  const received = (await json(connect({ host, port }).end(bytes))) as { length: number; hash: string };
  const intact = received.hash === createHash('sha256').update(bytes).digest('hex');
  return { sent: bytes.length, lost: bytes.length - received.length, intact };
}
