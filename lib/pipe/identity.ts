// Who owns a pipe, and who is at its other end.
import { ANONYMOUS, EAGAIN, EPERM, NOTHING_READ, type NativePipes, TokenPart } from '../addon/pipes.js';
import { Deadline, type WaitOptions } from '../core/deadline.js';
import { systemError } from '../core/errors.js';

/** The account that a pipe's client runs as. */
export interface PipePeerIdentity {
  /** Such as `S-1-5-18`. Base decisions on this, since an account can be renamed. */
  sid: string;
  /** `DOMAIN\name`, or the SID again if Windows finds no name for it. */
  user: string;
}

/** Adds the cause to an error whose code alone would not tell it. */
function explained(error: Error, cause: string): Error {
  return Object.assign(error, { message: `${error.message}: ${cause}` });
}

function ownSid(native: NativePipes, part: number): string {
  const sid = native.ownSid(part);
  if (typeof sid === 'number') throw systemError(sid, 'GetTokenInformation');
  return sid;
}

/**
 * The SDDL for `currentUserOnly`. The owner is the token's, which .NET's clients compare with their own. For an elevated
 * process that is the Administrators group, so access goes to the user instead, and the integrity label keeps out that
 * user's processes that are not elevated.
 */
export function currentUserDescriptor(native: NativePipes): string {
  const [owner, user, level] = [TokenPart.owner, TokenPart.user, TokenPart.integrity].map((part) =>
    ownSid(native, part),
  );
  return `O:${owner}D:P(A;;FA;;;${user})S:(ML;;NWNR;;;${level})`;
}

/** Throws `errno` unless a pipe belongs to this user. Only a privileged account can name another as an object's owner. */
export function checkOwner(native: NativePipes, id: number, errno: number, syscall: string, name: string): void {
  const owner = native.owner(id);
  if (typeof owner === 'number') throw systemError(owner, syscall, name);
  if (owner === ownSid(native, TokenPart.user) || owner === ownSid(native, TokenPart.owner)) return;
  throw explained(systemError(errno, syscall, name), `the pipe's owner is ${owner}, and not the current user`);
}

function refusal(status: number): Error {
  const syscall = 'ImpersonateNamedPipeClient';
  if (status === NOTHING_READ) {
    return explained(systemError(EAGAIN, syscall), 'Windows identifies a client only after a read from its pipe');
  }
  if (status === ANONYMOUS) {
    const cause = "the client is anonymous. It must connect with an impersonation level of 'identification' or higher";
    return explained(systemError(EPERM, syscall), cause);
  }
  return systemError(status, syscall);
}

/** The SID is taken at the call. Only the name is waited for. */
export function identifyClient(
  native: NativePipes,
  id: number,
  options: WaitOptions | undefined,
): Promise<PipePeerIdentity> {
  const sid = native.client(id);
  if (typeof sid === 'number') throw refusal(sid);
  return new Promise((resolve, reject) => {
    const deadline = Deadline.start(options, reject);
    void native.accountName(sid).then((name) => {
      deadline?.clear();
      resolve({ sid, user: typeof name === 'string' ? name : sid });
    });
  });
}
