// Node can neither send urgent data nor shrink a receive buffer, so Python makes the connection and passes one end on.
import { expect, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { program, runProgram } from '../support/programs.js';

const python = `
import socket, subprocess, sys
kind, send, *command = sys.argv[1:]
if kind == 'unix':
    ours, peer = socket.socketpair()
else:
    server = socket.socket()
    server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    server.bind(('127.0.0.1', 0))
    server.listen()
    peer = socket.create_connection(server.getsockname())
    ours = server.accept()[0]
child = subprocess.Popen(command + [str(ours.fileno())], pass_fds=[ours.fileno()])
def urgent():
    try:
        peer.send(b'!', socket.MSG_OOB)
    except OSError:
        pass  # Not every kernel has it on Unix sockets.
exec(send)
peer.close()
try:
    child.wait(40)
finally:
    child.kill()
`;

/** Runs `send` in Python, and gives what `body` prints about `socket`. */
async function outcome(context, kind, send, body) {
  const script = `import { Socket } from 'node:net';
    import { discard, peek } from 'sockpeek';
    const socket = new Socket({ fd: Number(process.argv[1]), readable: true, pauseOnCreate: true });
    ${body}`;
  const args = ['-c', python, kind, send, process.execPath, '--input-type=module', '-e', script];
  const { stdout, stderr } = await runProgram(program(context, 'python3'), args);
  return (stdout + stderr).trim();
}

test.for([
  ['tcp', 'ab'],
  ['unix', 'ab'],
  ['unix', ''],
])('on %s, urgent data after %j hides no byte and no end', async ([kind, head], context) => {
  needsAddon(context);
  const send = `peer.send(b'${head}'); urgent(); peer.send(b'${'abcdef'.slice(head.length)}')`;
  const body = `console.log(String(await peek(socket, 40)), await discard(socket, 40));`;
  expect(await outcome(context, kind, send, body)).toBe('abcdef 6');
});

test('a peek of far more than a tiny receive buffer holds falls back, and loses nothing', async (context) => {
  const body = `console.log((await peek(socket, 50_000)).length, Buffer.concat(await socket.toArray()).length);`;
  expect(await outcome(context, 'tcp', `peer.sendall(bytes(60_000))`, body)).toBe('50000 60000');
});
