// Compiled as CommonJS or as an ES module, with each of TypeScript's ways to resolve a package.
import { Readable } from 'node:stream';
import { peek, SockpeekError } from 'sockpeek';

async function main(): Promise<void> {
  const head: Buffer = await peek(Readable.from([Buffer.from('typed')], { objectMode: false }), 4);
  if (head.toString() !== 'type') throw new SockpeekError('ERR_SOCKPEEK_PROTOCOL', `Peeked ${head.toString()}`);

  // @ts-expect-error This would compile if the types had been lost, and then the directive is the error.
  await peek('no stream', 4).catch(() => {});
  console.log('job done');
}

void main();
