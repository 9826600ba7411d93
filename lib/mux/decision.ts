import { copyOf } from '../core/bytes.js';
import { isThenable } from '../core/callbacks.js';
import { protocolError, SockpeekError, timedOut } from '../core/errors.js';
import { nextTick, now, queueMicrotask, setImmediate, setTimeLimit, type Timer } from '../core/timers.js';
import type { ConnectionErrorReason, Failures } from '../deliver/failures.js';
import { checkAddress } from '../deliver/peer-address.js';
import type { ProxyHeader } from '../proxy-protocol/index.js';
import { inspectProxyHeader, startsWithProxyHeader } from '../proxy-protocol/parse.js';
import { V2_MAX } from '../proxy-protocol/v2.js';
import type { Sniffed } from '../sniff/index.js';
import { AMBIGUOUS_WAIT, Sniffer } from '../sniff/sniffer.js';
import type { Connection, Inspector } from './connection.js';
import { quoteName } from './names.js';
import type { Settings } from './options.js';
import type { ConnectionInfo, Rule } from './routes.js';
import { type Evidence, select } from './select.js';
import { addressesOf } from './trust.js';
import { type Target, targetsOf } from './targets.js';

/** Enough for nearly every opening, and little to copy. */
const FIRST_LOOK = 4096;

/** What a decision waits for. It goes through these in order, and may skip any. */
type Stage = 'header or not' | 'header' | 'opening' | 'choice' | 'nothing';

/** The options that set how long a client has. */
type Deadline = 'silentAfter' | 'timeout';

/** What a decision needs of the router. */
export interface DecisionOwner {
  readonly settings: Settings;
  readonly failures: Failures;
  addUndecided(decision: Decision): void;
  removeUndecided(decision: Decision): void;
  dispatch(
    connection: Connection,
    route: number,
    targets: readonly Target[],
    sniffed: Sniffed | undefined,
    header: ProxyHeader | undefined,
  ): void;
  fail(connection: Connection, reason: ConnectionErrorReason, error: unknown): void;
}

/**
 * Takes one connection from its first byte to the targets of a route. `inspect` works out what the bytes mean, and
 * `onInspected` acts on it. A timer and a place among the undecided are taken only if the connection has to wait.
 */
export class Decision implements Inspector, Evidence {
  readonly #router: DecisionOwner;
  readonly #connection: Connection;
  #stage: Stage = 'opening';
  verdict: Sniffed | undefined = undefined;
  sniffer: Sniffer | undefined = undefined;
  /** When the connection began to wait, by `now()`. */
  waitingSince: number | undefined = undefined;

  /** How many bytes this stage has seen, and how many it wants to see. It wants 0 when it has its answer. */
  #seen = 0;
  #need = 1;
  #header: ProxyHeader | undefined;
  #headerLength = 0;
  #rule: Rule | undefined;
  /** A copy of the bytes, made only for a `choose`. */
  #opening: Buffer | undefined;
  /** Why this stage has no answer. With a verdict of `'unknown'`, it is reported only if no route takes that. */
  #failure: { error: unknown } | undefined;

  #deadline: Deadline | undefined;
  #timer: Timer | undefined;
  #ambiguityTimer: Timer | undefined;

  constructor(router: DecisionOwner, connection: Connection) {
    this.#router = router;
    this.#connection = connection;
  }

  get negotiated(): Evidence['negotiated'] {
    return this.#connection.negotiated;
  }

  get isChoosing(): boolean {
    return this.#stage === 'choice';
  }

  start(): void {
    const { isTrusted, requireProxyHeader } = this.#router.settings;
    try {
      if (isTrusted?.(this.#connection)) this.#stage = requireProxyHeader ? 'header' : 'header or not';
    } catch (error) {
      return this.fail('proxy-header', error);
    }
    this.#beginStage();
  }

  /** Lets code that listens for or awaits the mux's `'connection'` event see the socket before a target does. */
  startSoon(): void {
    this.#wait();
    queueMicrotask(() => nextTick(() => this.#stage !== 'nothing' && this.start()));
  }

  fail(reason: ConnectionErrorReason, error: unknown): void {
    if (this.#stage === 'nothing') return;
    this.#finish();
    this.#router.fail(this.#connection, reason, error);
  }

  inspect(bytes: Buffer, ended: boolean): number {
    this.#seen = bytes.length;
    this.#need = this.#stage === 'opening' ? this.#inspectOpening(bytes, ended) : this.#inspectHeader(bytes, ended);
    if (this.#need > 0 && this.#deadline !== undefined) this.#setTimers();
    return this.#need;
  }

  onInspected(): void {
    if (this.#stage === 'opening') return this.#follow(this.#rule);
    if (this.#failure !== undefined) return this.onFailure(this.#failure.error);
    if (this.#takeHeader()) this.#beginStage();
  }

  onNegotiated(): void {
    if (this.#stage !== 'opening' || this.#need === 0) return;
    const early = select(this.#router.settings.rules, 0, this);
    if (early === 'wait') return;
    this.#connection.stop();
    this.#follow(early);
  }

  onFailure(error: unknown): void {
    this.fail(this.#stage === 'header' || this.#stage === 'header or not' ? 'proxy-header' : 'sniff', error);
  }

  get #limit(): number {
    return this.#stage === 'opening' ? this.#router.settings.limit : V2_MAX;
  }

  #beginStage(): void {
    if (this.#stage === 'opening') {
      const early = select(this.#router.settings.rules, 0, this);
      if (early !== 'wait') return this.#follow(early);
    }
    const bytes = this.#look(Math.min(FIRST_LOOK, this.#limit));
    if (bytes === undefined) return;
    if (this.#need === 0) this.onInspected();
    else this.#watch();
  }

  #watch(): void {
    this.#wait();
    this.#setTimers();
    this.#connection.watch(this.#need, this.#limit, this);
  }

  /** Inspects what is there now. Gives undefined if the connection has failed. */
  #look(size: number): Buffer | undefined {
    let bytes;
    try {
      bytes = this.#connection.peek(size);
    } catch (error) {
      return void this.onFailure(error);
    }
    if (this.#need > 0 && bytes.length >= this.#need) this.inspect(bytes, false);
    return bytes;
  }

  #inspectHeader(bytes: Buffer, ended: boolean): number {
    if (this.#stage === 'header or not') {
      const started = startsWithProxyHeader(bytes);
      if (started !== true) return started === false || ended ? 0 : started;
      this.#stage = 'header';
    }
    try {
      const parsed = inspectProxyHeader(bytes, ended, V2_MAX);
      if (typeof parsed === 'number') return parsed;
      this.#header = parsed.header;
      this.#headerLength = parsed.length;
    } catch (error) {
      this.#failure = { error };
    }
    return 0;
  }

  /** Moves on to the opening. Gives false if the connection has failed. */
  #takeHeader(): boolean {
    if (this.#header !== undefined) {
      try {
        this.#connection.discard(this.#headerLength);
      } catch (error) {
        this.onFailure(error);
        return false;
      }
      const addresses = addressesOf(this.#header);
      if (addresses !== undefined) this.#connection.replaceAddresses(addresses);
      // The client's own time starts now.
      this.#deadline = undefined;
    }
    this.#stage = 'opening';
    this.#seen = 0;
    this.#need = 1;
    return true;
  }

  #inspectOpening(bytes: Buffer, ended: boolean): number {
    const { limit, matchers } = this.#router.settings;
    let need = 0;
    try {
      const answer = (this.sniffer ??= new Sniffer(limit, matchers)).inspect(bytes, ended);
      if (typeof answer === 'number') need = answer;
      else this.verdict = answer as Sniffed;
    } catch (error) {
      this.#failure = { error };
      if (bytes.length === 0) return 0;
      if (!hasCode(error, 'ERR_SOCKPEEK_UNEXPECTED_EOF') && !hasCode(error, 'ERR_SOCKPEEK_LIMIT')) {
        this.#router.failures.warnIfUnheard(error);
        return 0;
      }
      this.verdict = { protocol: 'unknown' };
    }
    return this.#select(bytes) ? 0 : need;
  }

  /** Gives false if it takes more bytes to tell. */
  #select(bytes: Buffer): boolean {
    const rule = select(this.#router.settings.rules, 0, this);
    if (rule === 'wait') return false;
    // `limit` bounds what a client can put before the application's own code. A server has limits of its own.
    if (rule?.needsVerdict && hasCode(this.#failure?.error, 'ERR_SOCKPEEK_LIMIT')) return true;
    if (rule?.choose !== undefined) this.#opening = copyOf(bytes, 0, bytes.length);
    this.#rule = rule;
    return true;
  }

  #follow(rule: Rule | undefined): void {
    const { failure } = this.#connection;
    if (failure !== undefined) return this.onFailure(failure);
    if (rule?.choose !== undefined) return this.#choose(rule, rule.choose);
    if (rule !== undefined) return this.#dispatch(rule, rule.targets);
    if (this.#failure !== undefined) return this.onFailure(this.#failure.error);
    this.fail('no-route', protocolError(`No route fits ${describe(this.verdict!, this.negotiated)}`));
  }

  #choose(rule: Rule, choose: NonNullable<Rule['choose']>): void {
    let info, choice;
    try {
      info = this.#info();
    } catch (error) {
      return this.onFailure(error);
    }
    this.#stage = 'choice';
    try {
      choice = choose(info);
      if (isThenable(choice)) return this.#awaitChoice(rule, choice);
    } catch (error) {
      return this.fail('handler', error);
    }
    this.#onChoice(rule, choice);
  }

  #info(): ConnectionInfo {
    // A rule by address must not take a client whose address is gone for one on a Unix socket.
    checkAddress(this.#connection);
    const { remoteAddress, remotePort, localAddress, localPort, negotiated } = this.#connection;
    const opening = copyOf(this.#opening!, 0, this.#opening!.length);
    const sniffed = this.verdict!;
    const info = { sniffed, header: this.#header, opening, remoteAddress, remotePort, localAddress, localPort };
    return typeof negotiated === 'object' ? { ...info, negotiated } : info;
  }

  #awaitChoice(rule: Rule, choice: PromiseLike<unknown>): void {
    Promise.resolve(choice).then(
      (value) => this.#onChoice(rule, value),
      (error: unknown) => this.fail('handler', error),
    );
    if (this.#stage !== 'choice') return;
    this.#wait();
    this.#setTimers();
    // Nothing watches the socket now, so nothing else would keep the process alive for this client.
    this.#timer?.ref();
  }

  #onChoice(rule: Rule, choice: unknown): void {
    if (this.#stage !== 'choice') return;
    if (choice === undefined || choice === null) {
      return this.#follow(select(this.#router.settings.rules, rule.index + 1, this) as Rule | undefined);
    }
    let targets;
    try {
      targets = targetsOf(`options.routes[${rule.index}].choose()`, choice);
    } catch (error) {
      return this.fail('handler', error);
    }
    const { failure } = this.#connection;
    if (failure === undefined) this.#dispatch(rule, targets);
    else this.onFailure(failure);
  }

  #dispatch(rule: Rule, targets: readonly Target[]): void {
    // Before any handler runs, since it may close the mux.
    this.#finish();
    this.#router.dispatch(this.#connection, rule.index, targets, this.verdict, this.#header);
  }

  #wait(): void {
    if (this.waitingSince !== undefined) return;
    this.waitingSince = now();
    this.#router.addUndecided(this);
  }

  #setTimers(): void {
    const { settings } = this.#router;
    const maySayNothing = this.#seen === 0 && (this.#stage === 'opening' || this.#stage === 'header or not');
    const deadline = maySayNothing && settings.silentAfter !== undefined ? 'silentAfter' : 'timeout';
    if (deadline !== this.#deadline) {
      this.#deadline = deadline;
      this.#timer?.close();
      this.#timer = this.#after(settings[deadline]!, (timer) => timer === this.#timer && this.#onDeadline());
    }
    this.#ambiguityTimer?.close();
    this.#ambiguityTimer =
      this.#stage === 'opening' && this.sniffer?.ambiguous
        ? this.#after(AMBIGUOUS_WAIT, (timer) => timer === this.#ambiguityTimer && this.#onStall())
        : undefined;
  }

  /** Timers run before I/O is polled, so the callback waits for the bytes that a busy event loop has yet to deliver. */
  #after(delay: number, callback: (timer: Timer) => void): Timer | undefined {
    if (delay === Infinity) return undefined;
    const timer = setTimeLimit(() => setImmediate(callback, timer), delay).unref();
    return timer;
  }

  #onDeadline(): void {
    const error = timedOut(this.#router.settings[this.#deadline!]!);
    this.#deadline = this.#timer = undefined;
    if (this.#stage === 'choice') this.onFailure(error);
    else this.#onStall(error);
  }

  /** The client has stopped sending, so the stage must make do with the bytes that are there. */
  #onStall(timeout?: Error): void {
    this.#connection.stop();
    const wasSilent = this.#seen === 0;
    const bytes = this.#look(Math.min(Math.max(this.#need, this.#seen) + FIRST_LOOK, this.#limit));
    if (bytes === undefined) return;
    if (this.#need === 0) return this.onInspected();
    // Its first bytes came just in time, and start the timeout.
    if (wasSilent && bytes.length > 0) return this.#watch();
    if (this.#stage === 'header') return this.onFailure(timeout);
    if (this.#stage === 'header or not') {
      this.#takeHeader();
      if (bytes.length > 0) this.inspect(bytes, false);
    }
    if (this.#need > 0 && this.sniffer?.ambiguous) this.inspect(bytes, true);
    if (this.#need > 0) {
      if (timeout === undefined) return this.#watch();
      this.verdict = { protocol: bytes.length === 0 ? 'silent' : 'unknown' };
      if (bytes.length > 0) this.#failure = { error: timeout };
      this.#select(bytes);
    }
    this.#follow(this.#rule);
  }

  #finish(): void {
    this.#stage = 'nothing';
    if (this.waitingSince === undefined) return;
    this.#connection.stop();
    this.#timer?.close();
    this.#ambiguityTimer?.close();
    this.#timer = this.#ambiguityTimer = undefined;
    this.#router.removeUndecided(this);
  }
}

function hasCode(error: unknown, code: SockpeekError['code']): boolean {
  return error instanceof SockpeekError && error.code === code;
}

function describe(sniffed: Sniffed, negotiated: Evidence['negotiated']): string {
  let name = sniffed.protocol === 'tls' ? sniffed.servername : sniffed.protocol === 'http1' ? sniffed.host : undefined;
  if (typeof negotiated === 'object') name = negotiated.servername ?? name;
  return `protocol "${sniffed.protocol}"${name === undefined ? '' : ` for ${quoteName(name)}`}`;
}
