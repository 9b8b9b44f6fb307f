/** How to stop a leak at the call that made the descriptor inheritable. */
import { printable } from '../../core/escape';
import { basename, languageOf } from '../../process/program/identity';
import type { Arrival } from './arrival';
import type { Frame } from './events';
import { functionOf, isOfCxxStream, splitFrames, stemOf } from './frames';
import type { Run } from './run';

export const WITH_FCNTL = 'set FD_CLOEXEC on it with fcntl';

/** By system call: what to call, and with which flag. */
const WITH_FLAG: [calls: RegExp, cure: string][] = [
  [/^(open(at2?)?|creat)$/, 'open with O_CLOEXEC'],
  [/^(dup|fcntl)$/, 'fcntl with F_DUPFD_CLOEXEC'],
  [/^dup[23]$/, 'dup3 with O_CLOEXEC'],
  [/^pipe2?$/, 'pipe2 with O_CLOEXEC'],
  [/^socket(pair)?$/, '$& with SOCK_CLOEXEC'],
  [/^accept4?$/, 'accept4 with SOCK_CLOEXEC'],
  [/^recvm?msg$/, '$& with MSG_CMSG_CLOEXEC'],
  [/^epoll_create1?$/, 'epoll_create1 with EPOLL_CLOEXEC'],
  [/^eventfd2?$/, 'eventfd with EFD_CLOEXEC'],
  [/^signalfd4?$/, 'signalfd with SFD_CLOEXEC'],
  [/^timerfd_create$/, '$& with TFD_CLOEXEC'],
  [/^inotify_init1?$/, 'inotify_init1 with IN_CLOEXEC'],
  [/^fanotify_init$/, '$& with FAN_CLOEXEC'],
  [/^memfd_create$/, '$& with MFD_CLOEXEC'],
];

/** Otherwise a function such as `mkstemp` or `openpty` made the call, and takes no such flag. */
function isCalledDirectly(call: string, standard: Frame[]): boolean {
  const words = (standard.at(-1)?.function ?? '').toLowerCase().split(/[_.]/);
  return standard.length <= 1 || `_${words.map(stemOf).join('_')}_`.includes(`_${stemOf(call)}_`);
}

function cureOfCall(arrival: Arrival): string {
  const { call, clearsFlag } = arrival.opening!;
  const [standard] = splitFrames(arrival);
  if (standard.some(isOfCxxStream))
    return 'use fopen with "e" in its mode, since a C++ stream cannot set close-on-exec';
  const outermostFirst = standard.map((frame) => frame.function).reverse();
  const withMode = /f(re)?open|popen/.exec(outermostFirst.join());
  if (withMode) return `add "e" to the mode of ${withMode[0]}`;
  if (clearsFlag) return 'leave FD_CLOEXEC set, or clear it only in the child that needs it';
  const known = WITH_FLAG.find(([calls]) => calls.test(call));
  if (!known || !isCalledDirectly(call, standard)) return WITH_FCNTL;
  const orFopen = standard.length === 0 && stemOf(call) === 'open';
  return `call ${call.replace(...known)}${orFopen ? ', or fopen with "e" in its mode' : ''}`;
}

/** Then the script asked for the call, and the cure is in the script's language. */
function isInInterpreter({ module }: Frame, { program }: Run): boolean {
  if (module === null || module === printable(program.executable ?? '')) return true;
  return new RegExp(`/lib(${languageOf(program)}|ffi)[^/]*$|/lib-dynload/`).test(module);
}

function placeOfCall(caller: Frame | undefined, { name }: Run): string {
  const module = caller?.module ? basename(caller.module) : name;
  if (!caller?.function) return module;
  const place = caller.file ? `${basename(caller.file)}:${caller.line}` : module;
  return `${functionOf(caller)} (${place})`;
}

function sentenceFor(arrival: Arrival, sender: Run): string | undefined {
  const { opening, hasCrossedBefore } = arrival;
  // The flag would also stop it at the earlier exec, where it was meant to cross.
  if (!opening || hasCrossedBefore) return undefined;
  const caller = splitFrames(arrival)[1][0];
  const isOfScript = languageOf(sender.program) && (!caller || isInInterpreter(caller, sender));
  if (!isOfScript) return `In ${placeOfCall(caller, sender)}, ${cureOfCall(arrival)}`;
  // Scripts get this call as it is, with its flags.
  return opening.call === 'recvmsg' ? `In ${sender.name}, ${cureOfCall(arrival)}` : undefined;
}

/** A sentence for each place, unless the call is not known, or not the place to mend, for them all. */
export function curesOfCalls(arrivals: Arrival[], sender: Run): string[] | undefined {
  const sentences = [...new Set(arrivals.map((arrival) => sentenceFor(arrival, sender)))];
  return sentences.every((sentence) => sentence !== undefined) ? sentences : undefined;
}
