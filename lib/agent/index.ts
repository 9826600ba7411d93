// Keeps an `http.Agent` from giving a request a kept-alive connection that its server has closed.
//
// Node learns of a close only when the event loop polls, so a busy client can write a request to a dead socket. The guard
// steps in where every agent hands a socket to a request, and asks the kernel. If the socket is stale, it is destroyed
// and the request goes back to the agent, before any of it has been sent.
export { guardAgent, type AgentGuard } from './guard-agent.js';
