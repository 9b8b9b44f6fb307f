import { setTimeout } from 'node:timers/promises';
import { list } from '../audit/list';
import { checkWrite } from '../core/check-write';
import { codeOf } from '../core/errors';
import { compareListings, type Diff } from '../leaks/compare';
import { type Group, groupByTarget } from '../process/grouping/by-target';
import type { ProcessDescriptor } from '../process/listed';
import {
  type Command,
  ExitStatus,
  parseCount,
  parsePids,
  parseSeconds,
  PID_OPTION,
  TREE_OPTION,
  UsageError,
} from './command';
import { chosenProcesses } from './each-process';
import { untilInterrupted } from './interruption';
import { type Colour, complain, paint, print, printJson } from './output';
import { type Line, renderBareLines, renderLines } from './render';

const MOST_GROWTH_LINES = 10;

interface Sample extends Diff<ProcessDescriptor> {
  pid: number;
  time: string;
  count: number;
  /** The targets with more descriptors than in the first sample, most grown first. */
  growth: (Group & { added: number })[];
}

/** Watches are not descriptors, but leak like them, up to a limit of their own. */
function groupsWithWatches(descriptors: ProcessDescriptor[]): Map<string, Group> {
  const watches: Group = { target: 'inotify watches', count: 0 };
  for (const descriptor of descriptors) {
    if (descriptor.kind === 'inotify') watches.count += descriptor.inotify.watches ?? 0;
  }
  return groupByTarget(descriptors).set(watches.target, watches);
}

/** Returns a function that samples `pid`, comparing it with the last sample and the first. */
function sampler(pid: number): () => Sample {
  let previous: ProcessDescriptor[] | undefined;
  let first: Map<string, Group> | undefined;
  return () => {
    const descriptors = list({ pid });
    const groups = groupsWithWatches(descriptors);
    const baseline = (first ??= groups);
    const growth = [...groups]
      .map(([key, group]) => ({ ...group, added: group.count - (baseline.get(key)?.count ?? 0) }))
      .filter(({ added }) => added > 0)
      .sort((a, b) => b.added - a.added);
    const changes = compareListings(previous ?? descriptors, descriptors);
    previous = descriptors;
    return { pid, time: new Date().toISOString(), count: descriptors.length, ...changes, growth };
  };
}

function renderChanges({ pid, time, count, opened, closed, changed }: Sample): string[] {
  const signed = (
    sign: string,
    colour: Colour,
    descriptors: ProcessDescriptor[],
  ): (Line & { sign: string })[] =>
    descriptors.map((descriptor) => ({ descriptor, sign: paint(colour, sign) }));
  const lines = [
    ...signed('-', 'red', closed),
    ...signed('+', 'green', opened),
    ...signed(
      '~',
      'yellow',
      changed.map(({ after }) => after),
    ),
  ];
  return [
    paint('bold', `${time}  process ${pid}: ${count} open`),
    ...renderBareLines(lines, ['fd', 'mode']).map((row, at) => `  ${lines[at]!.sign} ${row}`),
  ];
}

function renderGrowth({ pid, growth }: Sample): string {
  if (growth.length === 0) return `\nProcess ${pid}: nothing grew.`;
  const lines: Line[] = growth.slice(0, MOST_GROWTH_LINES);
  if (growth.length > lines.length)
    lines.push({ target: `and ${growth.length - lines.length} more` });
  return `\nProcess ${pid} grew:\n${renderLines(lines, ['added', 'count'])}`;
}

function printSample(sample: Sample, isFirst: boolean, json: boolean): void {
  if (json) return printJson(sample);
  const lines = renderChanges(sample);
  if (isFirst || lines.length > 1) print(lines.join('\n'));
}

function readerHasLeft(): boolean {
  const check = checkWrite(1);
  return !check.ok && check.reason === 'broken-pipe';
}

export const watchCommand: Command = {
  name: 'watch',
  summary: "sample a process's descriptors, and show which targets grow",
  options: [
    PID_OPTION,
    TREE_OPTION,
    { name: 'interval', value: 'SECONDS', help: 'the time between samples; 1 by default' },
    { name: 'count', value: 'N', help: 'stop after N samples, instead of at Ctrl-C' },
  ],
  example: 'fdmode watch --pid $PID --count 2',
  statuses: [
    [0, 'it was stopped, or took all its samples'],
    [2, 'the process exited or may not be read, or the usage is wrong'],
  ],
  async run(args) {
    const roots = parsePids(args);
    if (roots.length === 0) throw new UsageError('watch needs --pid');
    const interval = parseSeconds('interval', args.values('interval')[0] ?? '1');
    const count = args.has('count') ? parseCount('count', args.values('count')[0]!) : Infinity;
    const interrupted = untilInterrupted();

    let status: ExitStatus = ExitStatus.fine;
    const samplers = new Map<number, () => Sample>();
    const ended = new Set<number>();
    const latest = new Map<number, Sample>();
    for (let taken = 1; !interrupted.aborted && !readerHasLeft(); taken++) {
      // Under --tree, each round finds the workers that have started since.
      for (const pid of chosenProcesses(args)) {
        if (!samplers.has(pid) && !ended.has(pid)) samplers.set(pid, sampler(pid));
      }
      for (const [pid, takeSample] of samplers) {
        let sample: Sample;
        try {
          sample = takeSample();
        } catch (error) {
          samplers.delete(pid);
          const workerLeft = codeOf(error) === 'ESRCH' && !roots.includes(pid);
          if (workerLeft) {
            // A server that forks for each request would otherwise fill the summary.
            if (latest.get(pid)?.growth.length === 0) latest.delete(pid);
            continue;
          }
          complain(error);
          ended.add(pid);
          status = ExitStatus.failed;
          continue;
        }
        printSample(sample, !latest.has(pid), args.has('json'));
        latest.set(pid, sample);
      }
      if (taken === count || samplers.size === 0) break;
      await setTimeout(interval, undefined, { signal: interrupted }).catch(() => undefined);
    }
    if (!args.has('json')) for (const sample of latest.values()) print(renderGrowth(sample));
    return status;
  },
};
