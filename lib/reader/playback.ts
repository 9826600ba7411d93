import { NO_BYTES } from '../pool/byte-queue.js';
import { Source } from '../io/sources/source.js';
import type { Reader } from './reader.js';
import type { Recording } from './recording.js';

/** A recording as a source, from its first byte. */
export class Playback extends Source {
  /** The reader that reads it, until that is closed or lets go. */
  reader: Reader | undefined;
  readonly #recording: Recording;
  #played = 0;
  #block = 0;
  #offset = 0;

  constructor(recording: Recording) {
    super();
    this.#recording = recording;
  }

  override dispose(): void {
    super.dispose();
    this.reader = undefined;
    this.#recording.waiting.delete(this);
  }

  protected request(): void {
    const recording = this.#recording;
    const status = this.#played < recording.length ? 'bytes' : recording.extend();
    if (status === 'wait') recording.waiting.add(this);
    else if (status === 'end') this.finish();
    else this.giveBytes(status === 'empty' ? NO_BYTES : this.#nextView());
  }

  #nextView(): Buffer {
    const { blocks } = this.#recording;
    if (this.#offset === blocks[this.#block]!.length) {
      this.#block++;
      this.#offset = 0;
    }
    const { lease, length } = blocks[this.#block]!;
    const view = lease.buffer.subarray(this.#offset, length);
    this.#offset = length;
    this.#played += view.length;
    return view;
  }
}
