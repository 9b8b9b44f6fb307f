/** The warnings about stdin, stdout and stderr, under the names of the audit's rules. */
import { STDIO_NAMES } from '../../audit/rules/rule';
import { toNull, whyWrongWay } from '../../audit/rules/stdio-rules';
import { fileOf, type ProcessDescriptor } from '../../process/listed';
import type { ExecLeak } from './leaks';
import type { LeftOpen } from './left-behind';
import type { Run } from './run';
import { type FollowFinding, toParties } from './verdict';
import { commandsOf, culpritOf, isShell, listInWords, placeOf } from './wording';

interface Fault {
  culprit: Run;
  fd: number;
  /** It follows "its stdin". */
  why: string;
  descriptor: ProcessDescriptor | null;
  /** By name. */
  receivers: Map<string, Run>;
}

interface Detached {
  leaver: Run;
  outputs: Map<number, string>;
  holders: Map<string, Run>;
}

function whyUnusable(descriptor: ProcessDescriptor | null): string | undefined {
  if (descriptor) return whyWrongWay(descriptor, 'linux');
  return 'is closed, so the next file opened takes its place';
}

function unusableFinding({ culprit, fd, why, descriptor, receivers }: Fault): FollowFinding {
  const name = STDIO_NAMES[fd]!;
  const way = fd === 0 ? 'reading' : 'writing';
  const cure = isShell(culprit)
    ? `add ${toNull(fd)} to the end of ${commandsOf(culprit, receivers.keys())}`
    : `open /dev/null for ${way} as descriptor ${fd}, without close-on-exec`;
  return {
    rule: 'unusable-stdio',
    severity: 'warning',
    fd,
    message: `${culpritOf(culprit)} started ${listInWords(receivers.keys())} without a usable ${name}. It ${why}`,
    fix: `In ${placeOf(culprit)}, ${cure}`,
    from: culprit.party,
    to: toParties(receivers.values()),
    descriptor,
    entry: null,
  };
}

function detachedFinding({ leaver, outputs, holders }: Detached): FollowFinding {
  const numbers = [...outputs.keys()].sort();
  const names = listInWords(numbers.map((fd) => STDIO_NAMES[fd]!));
  const targets = listInWords(outputs.values());
  const cure = isShell(leaver)
    ? `in ${leaver.name}, add >>FILE 2>&1 to what it starts in the background`
    : `start ${leaver.name} with >>FILE 2>&1, or have it redirect both as it detaches`;
  return {
    rule: 'detached-output',
    severity: 'warning',
    fd: numbers[0]!,
    message: `${leaver.name} left ${listInWords(holders.keys())} behind with its ${names} (${targets}), so whoever reads to the end, as $(...) and ssh do, waits`,
    fix: `Unless a logger reads it, ${cure}`,
    from: leaver.party,
    to: toParties(holders.values()),
    descriptor: null,
    entry: null,
  };
}

export function listenerFinding({ source, descriptor, steps }: ExecLeak): FollowFinding {
  const { fd, target } = descriptor;
  const receivers = steps.map(({ receipt }) => receipt.receiver.name);
  const started = steps
    .filter(({ isFirst }) => isFirst)
    .map(({ receipt }) => receipt.receiver.name);
  const numbers = new Set(
    steps.flatMap(({ receipt }) => stdioNumbersOf(receipt.receiver, receipt.file)),
  );
  const cure = isShell(source)
    ? `add ${[...numbers].map(toNull).join(' ')} to ${commandsOf(source, started)}`
    : `copy the listener above 2 with close-on-exec, and put /dev/null on ${listInWords(numbers)}`;
  return {
    rule: 'inherited-listener',
    severity: 'warning',
    fd,
    message: `${source.name} let its ${STDIO_NAMES[fd]} (${target}) through to ${listInWords(receivers)}, which did not use it. The address stays taken for as long as a receiver runs`,
    fix: `In ${source.name}, ${cure}`,
    from: source.party,
    to: toParties(steps.map(({ receipt }) => receipt.receiver)),
    descriptor,
    entry: null,
  };
}

function stdioNumbersOf({ stdio }: Run, file: string): number[] {
  return stdio.flatMap((descriptor, fd) => (descriptor && fileOf(descriptor) === file ? [fd] : []));
}

export class StdioFaults {
  readonly #faults = new Map<string, Fault>();
  readonly #detached = new Map<string, Detached>();
  /** The numbers that were unusable as a run started. It is not to blame if they still are. */
  readonly #unusable = new WeakMap<Run, Set<number>>();

  get findings(): FollowFinding[] {
    const faults = [...this.#faults.values()].map(unusableFinding);
    return [...faults, ...[...this.#detached.values()].map(detachedFinding)];
  }

  exec(sender: Run, receiver: Run): void {
    for (const [fd, descriptor] of receiver.stdio.entries()) {
      const why = whyUnusable(descriptor);
      if (!why) continue;
      this.#unusable.set(receiver, (this.#unusable.get(receiver) ?? new Set<number>()).add(fd));
      if (this.#unusable.get(sender)?.has(fd)) continue;
      const key = `${sender.identity} ${fd} ${why}`;
      const fault = this.#faults.get(key) ?? {
        culprit: sender,
        fd,
        why,
        descriptor,
        receivers: new Map(),
      };
      fault.receivers.set(receiver.name, receiver);
      this.#faults.set(key, fault);
    }
  }

  /** `held` is stdout or stderr. */
  addDetached(holder: Run, { fd, target, leaver }: LeftOpen): void {
    const detached = this.#detached.get(leaver.identity) ?? {
      leaver,
      outputs: new Map(),
      holders: new Map(),
    };
    if (!detached.outputs.has(fd)) detached.outputs.set(fd, target);
    detached.holders.set(holder.name, holder);
    this.#detached.set(leaver.identity, detached);
  }
}
