// Wine has one user and enforces no descriptor. So these tests read back what Windows would enforce, and stand in for
// the answers that only Windows gives. Those that need the enforcement run only on Windows.
import { userInfo } from 'node:os';
import { beforeEach, describe, expect, test } from 'vitest';
import { ANONYMOUS, EPERM, NOTHING_READ, PipeFlag } from '../../lib/addon/pipes.js';
import { connectPipe, listenPipe } from '../../lib/index.js';
import { owned, readToEnd, uniquePath } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectCode, listening, message, needsAccessChecks, pipePair } from './support.js';
import { replaceNative, startPeer } from './support.js';

beforeEach(needsWindowsAddon);

const FILE_GENERIC_READ = 0x120089;
const OPENSSH_CLIENT = 0x12019b;

describe("a client's rights", () => {
  /** The rights of a pipe's handle, as a C program that inherits it finds them. */
  async function rightsOf(context, pipe) {
    const { lines } = await startPeer(context, 'stdin', '-', 'granted', owned(pipe.toSocket()));
    return Number(await lines);
  }

  /** Refuses what a descriptor that does not grant FILE_WRITE_ATTRIBUTES would. */
  function denyMessageMode() {
    replaceNative('connect', (connect, flags, ...rest) =>
      flags & PipeFlag.byteMode ? connect(flags, ...rest) : EPERM,
    );
  }

  test.for([
    [{}, 0x100183],
    [{ access: 'read' }, 0x100181],
    [{ access: 'write' }, 0x100082],
    [{ currentUserOnly: true }, 0x120183],
  ])("with %o they are the fewest that work, and within OpenSSH's", async ([options, expected], context) => {
    const rights = await rightsOf(context, closing(await connectPipe((await listening()).name, options)));
    expect([rights, rights & ~OPENSSH_CLIENT]).toEqual([expected, 0]);
  });

  test('a reader that is refused asks again for no more than reading', async (context) => {
    denyMessageMode();
    const pipe = closing(await connectPipe((await listening()).name, { access: 'read' }));
    const rights = await rightsOf(context, pipe);
    expect([rights, rights & ~FILE_GENERIC_READ]).toEqual([0x100081, 0]);
  });

  test('such a reader gets every byte, and does not pretend to know where messages end', async () => {
    denyMessageMode();
    const listener = await listening();
    const client = closing(await connectPipe(listener.name, { access: 'read' }));
    const server = closing(await listener.accept());
    await Promise.all([...[3, 0, 10_000].map((length) => server.write(message(length))), server.close()]);
    expect(client.type).toBe('byte');
    await expectCode(client.readMessage(), 'ERR_SOCKPEEK_UNSUPPORTED');
    expect(await readToEnd(client.toStream())).toEqual(Buffer.concat([message(3), message(10_000)]));
  });

  test.for([
    [FILE_GENERIC_READ, 'read'],
    [OPENSSH_CLIENT, 'duplex'],
  ])('a descriptor that grants %d admits a %s client', async ([rights, access]) => {
    // One instance, since the descriptor lets nobody make a second.
    const listener = await listening({ securityDescriptor: `D:P(A;;0x${rights.toString(16)};;;WD)`, backlog: 1 });
    expect(closing(await connectPipe(listener.name, { access })).peerPid).toBe(process.pid);
  });
});

describe('currentUserOnly', () => {
  test("the server's descriptor names its user and nobody else", async (context) => {
    const listener = await listening({ currentUserOnly: true });
    const [sid, descriptor] = await (await startPeer(context, 'client', listener.name, 'user security')).lines;
    // SDDL has a short name for the built-in administrator.
    const user = sid.endsWith('-500') ? 'LA' : sid;
    expect(descriptor).toMatch(new RegExp(`^O:[-\\w]+D:P\\(A;;FA;;;${user}\\)$`));
  });

  test.for([{ currentUserOnly: true }, {}])('a client accepts a pipe that its user made with %o', async (options) => {
    const listener = await listening(options);
    await closing(await connectPipe(listener.name, { currentUserOnly: true })).write(message(1));
    expect(await closing(await listener.accept()).readMessage()).toEqual(message(1));
  });

  async function foreignPipe(context) {
    context.skip(!process.env.SOCKPEEK_WINE, "only Wine lets any account name another as a pipe's owner");
    return listening({ securityDescriptor: 'O:S-1-5-21-1-2-3-1001D:(A;;GA;;;WD)' });
  }

  test("a client refuses another user's pipe, and closes it without a byte", async (context) => {
    const listener = await foreignPipe(context);
    await expect(connectPipe(listener.name, { currentUserOnly: true, wait: true })).rejects.toMatchObject({
      code: 'EPERM',
      path: listener.name,
      message: expect.stringContaining('S-1-5-21-1-2-3-1001'),
    });
    expect(await closing(await listener.accept()).readMessage()).toBeNull();
  });

  test("a server does not add instances to another user's pipe", async (context) => {
    const options = { currentUserOnly: true, firstInstance: false };
    closing(await listenPipe((await listening(options)).name, options));
    await expectCode(listenPipe((await foreignPipe(context)).name, options), 'EACCES');
  });

  test('together with securityDescriptor it is a TypeError', async () => {
    const name = uniquePath();
    const securityDescriptor = 'D:(A;;GA;;;WD)';
    await expect(listenPipe(name, { currentUserOnly: true, securityDescriptor })).rejects.toThrow(TypeError);
    closing(await listenPipe(name, { currentUserOnly: false, securityDescriptor }));
  });
});

describe('peerIdentity', () => {
  test("it gives the client's SID and name, as often as it is asked", async (context) => {
    const listener = await listening();
    const { lines } = await startPeer(context, 'client', listener.name, 'user w1 r9');
    const pipe = closing(await listener.accept());
    await pipe.readMessage();
    const identities = await Promise.all([pipe.peerIdentity(), pipe.peerIdentity({ timeout: 30_000 })]);
    await pipe.close();
    const user = expect.stringMatching(new RegExp(`^.+\\\\${userInfo().username}$`, 'i'));
    expect(identities).toEqual(Array(2).fill({ sid: (await lines)[0], user }));
  });

  test('a read of no bytes lets it be asked before the pipe becomes a socket', async () => {
    const listener = await listening();
    const client = closing(await connectPipe(listener.name, { impersonation: 'identification' }));
    const server = closing(await listener.accept());
    await Promise.all([server.read(Buffer.alloc(0)), client.write(message(9))]);
    expect((await server.peerIdentity()).sid).toMatch(/^S-1-5-/);
    await client.close();
    expect(await readToEnd(owned(server.toSocket()))).toEqual(message(9));
  });

  test('a SID that has no name stands for itself', async () => {
    const sid = 'S-1-5-21-1-2-3-1001';
    replaceNative('client', () => sid);
    expect(await (await pipePair()).server.peerIdentity()).toEqual({ sid, user: sid });
  });

  test.for([
    [NOTHING_READ, 'EAGAIN', /after a read/],
    [ANONYMOUS, 'EPERM', /anonymous.*'identification'/],
  ])('it says why Windows does not tell (%d)', async ([status, code, cause]) => {
    replaceNative('client', () => status);
    const { server } = await pipePair();
    await expect(server.peerIdentity()).rejects.toMatchObject({ code, message: expect.stringMatching(cause) });
  });

  test('a client is anonymous by default', async (context) => {
    needsAccessChecks(context);
    const { client, server } = await pipePair();
    await Promise.all([client.write(message(1)), server.readMessage()]);
    await expectCode(server.peerIdentity(), 'EPERM');
  });

  test("it is refused on the client's end, after close() and with an aborted signal", async () => {
    const { client, server } = await pipePair();
    await expectCode(client.peerIdentity(), 'ERR_SOCKPEEK_UNSUPPORTED');
    await expectCode(server.peerIdentity({ signal: AbortSignal.abort() }), 'ABORT_ERR');
    await server.close();
    await expectCode(server.peerIdentity(), 'ERR_SOCKPEEK_CLOSED');
  });
});
