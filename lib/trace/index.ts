/** Loading this entry point starts tracing, for the life of the thread. */
import { syncBuiltinESMExports } from 'node:module';
import { constants } from 'node:os';
import { isMainThread, threadId } from 'node:worker_threads';
import { Parts } from '../core/addon/types';
import { binding } from '../core/addon/binding';
import { ownDetails, toDescriptor } from '../core/descriptor';
import { systemError, unsupported, wrongValue } from '../core/errors';
import { writeText } from '../core/kernel/io';
import { readRows } from '../core/addon/rows';
import { otherRuntime } from '../core/addon/runtime';
import { quote } from '../core/escape';
import { attribute } from './attribution';
import { groupBySite, type OpenSite } from './groups';
import { nodeBinding } from './hooks/node-bindings';
import { formatReport } from './report';
import { Tracer } from './tracer';

export type { OpenSite };

function signalToReportAt(): NodeJS.Signals | undefined {
  const given = process.env.FDMODE_TRACE_SIGNAL?.trim();
  if (!given) return undefined;
  const name = given.toUpperCase().replace(/^(?!SIG)/, 'SIG');
  if (name in constants.signals && name !== 'SIGKILL' && name !== 'SIGSTOP') {
    return name as NodeJS.Signals;
  }
  throw wrongValue(
    `FDMODE_TRACE_SIGNAL must name a signal that can be caught, such as SIGUSR2; received ${quote(given)}`,
  );
}

function print(groups: OpenSite[], occasion: string): void {
  const who = `process ${process.pid}${isMainThread ? '' : `, as seen by thread ${threadId}`}`;
  try {
    writeText(2, formatReport(groups, occasion, who));
  } catch {
    // With stderr closed there is no one to tell, and the program must go on as it would have.
  }
}

function start(): Tracer {
  if (otherRuntime) throw unsupported('fdmode/trace', otherRuntime);
  if (!nodeBinding('fs')) {
    throw unsupported(
      'fdmode/trace',
      'a Node that withholds process.binding, as --permission does',
    );
  }
  const signal = signalToReportAt();
  const started = Tracer.acquire();
  const { shortages } = started;
  const isFirstCopy = shortages.reporter === undefined;
  shortages.reporter = { look: openSites, print };
  if (!isFirstCopy) return started;
  process.on('uncaughtExceptionMonitor', (error) => {
    if (typeof error === 'object') shortages.uncaught(error);
  });
  if (signal && isMainThread) process.on(signal, () => print(openSites(), signal));
  // For `import { opendir } from 'node:fs'`.
  syncBuiltinESMExports();
  return started;
}

const tracer = start();

/**
 * The open descriptors, grouped by the line that opened them, with the largest group first. Those
 * that this thread was not seen to open come last, in a group whose `site` is `null`.
 *
 * A `Dir` and a `Worker` do not tell their numbers, so two of them may be shown swapped: trust the
 * lines. At `EMFILE`, a source map that nothing has needed yet cannot be read, and the site is then
 * the compiled file's. A program that catches its `EMFILE` gets another report only when a new line
 * has the largest group, and at most one a second.
 */
export function openSites(): OpenSite[] {
  const table = binding.scan(0, Parts.all);
  if (typeof table === 'number') throw systemError(table, 'Listing descriptors');
  const descriptors = readRows(table).map((row) => toDescriptor(row, ownDetails));
  return groupBySite(attribute(tracer.ledger, descriptors));
}
