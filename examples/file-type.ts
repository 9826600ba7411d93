// Tells a file's type from its first bytes, streams the whole file on, and removes it on close, as a server does with an
// upload that it has spooled to disk. Give a path, or none for a small GIF.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { copyFile, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileTypeFromBuffer } from 'file-type';
import { Reader } from 'sockpeek';

const folder = await mkdtemp(join(tmpdir(), 'sockpeek-upload-'));
const upload = join(folder, 'upload');
const given = process.argv[2];
if (given === undefined) await writeFile(upload, Buffer.concat([Buffer.from('GIF89a'), Buffer.alloc(100_000)]));
else await copyFile(given, upload);

const reader = new Reader(createReadStream(upload), {
  async onClose() {
    await rm(folder, { recursive: true });
    console.log(`removed ${folder}`);
  },
});
try {
  const type = await fileTypeFromBuffer(await reader.peek(4100));
  console.log(`type: ${type?.mime ?? 'unknown'}`);

  const hash = createHash('sha256');
  await pipeline(reader.toStream(), hash);
  console.log(`streamed ${reader.position} bytes, sha256 ${hash.digest('hex')}`);
} finally {
  await reader.close();
}
