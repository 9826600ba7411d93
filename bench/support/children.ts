import { fork, type ChildProcess } from 'node:child_process';

/** Waits for a child's next message, and fails if it exits first. */
export function nextMessage<Message>(child: ChildProcess): Promise<Message> {
  return new Promise((resolve, reject) => {
    const onExit = (code: number | null) => reject(new Error(`A child exited with code ${code}`));
    child.once('exit', onExit).once('message', (message) => {
      child.off('exit', onExit);
      resolve(message as Message);
    });
  });
}

/** Forks a module, which is ended with this process. */
export function start(module: URL, args: string[] = [], flags: string[] = []): ChildProcess {
  const child = fork(module, args, { execArgv: ['--expose-gc', ...flags] });
  const end = () => child.kill();
  process.once('exit', end);
  child.once('exit', () => process.off('exit', end));
  return child;
}
