import type { Agent } from 'node:http';
import { addonStatus } from '../addon/binding.js';
import { ignore } from '../core/callbacks.js';
import { invalidType } from '../core/errors.js';
import { isPoolingAgent, type PoolingAgent } from '../internals/agent.js';
import { GuardedAgent } from './guarded-agent.js';

/** What `guardAgent` gives. The agent stays guarded whether or not this is kept. */
export interface AgentGuard extends Disposable {
  /** Stops checking, once every guard on the agent is closed. It leaves the agent's sockets open, and is idempotent. */
  close(): void;
}

const guarded = new WeakMap<PoolingAgent, { hooks: GuardedAgent; guards: Set<object> }>();
let hasWarned = false;

/**
 * Makes an `http.Agent`, an `https.Agent` or a subclass check each kept-alive connection just before it is used again. If
 * the server has closed it, or has sent something unasked, the request gets another connection instead of `ECONNRESET`.
 * No request is ever sent twice, so this is safe for every method.
 *
 * With no addon it does nothing, and emits one process warning with the code `SOCKPEEK_NO_ADDON`.
 *
 * @example
 * guardAgent(https.globalAgent);
 */
export function guardAgent(agent: Agent): AgentGuard {
  const given: unknown = agent;
  if (!isPoolingAgent(given)) throw invalidType('agent', 'an instance of http.Agent or https.Agent', agent);
  const status = addonStatus();
  if (!status.loaded) {
    if (!hasWarned)
      process.emitWarning(`guardAgent() does nothing, because ${status.reason}`, { code: 'SOCKPEEK_NO_ADDON' });
    hasWarned = true;
    return { close: ignore, [Symbol.dispose]: ignore };
  }

  const shared = guarded.get(given) ?? { hooks: new GuardedAgent(given), guards: new Set() };
  guarded.set(given, shared);
  const close = () => {
    if (!shared.guards.delete(guard) || shared.guards.size > 0) return;
    guarded.delete(given);
    shared.hooks.close();
  };
  const guard = { close, [Symbol.dispose]: close };
  shared.guards.add(guard);
  return guard;
}
