import { Readable } from 'node:stream';
import * as sockpeek from 'sockpeek';
import job from './job.cjs';

const head: Buffer = await sockpeek.peek(Readable.from([Buffer.from('typed')], { objectMode: false }), 4);
if (head.toString() !== 'type') throw new Error(`Peeked ${head.toString()}`);

// @ts-expect-error This would compile if the types had been lost, and then the directive is the error.
await sockpeek.peek('no stream', 4).catch(() => {});

await job(sockpeek);
