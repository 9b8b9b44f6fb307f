/** `fdmode who`: from its operand to a query, and from the search to text. */
import { existsSync } from 'node:fs';
import { codeOf, describeValue } from '../core/errors';
import { type Found, type FromCommand, type Search, searchHolders } from '../holders/holders';
import { lockText } from '../holders/locks';
import type { Holder, HolderQuery, Other } from '../holders/types';
import { userNamer } from '../holders/users';
import { type Arguments, type Command, ExitStatus, UsageError } from './command';
import { complain, onTerminal, print, printJson } from './output';
import { type ColumnName, type Line, renderLines, sizeText, unreadableText } from './render';

const LONGEST_COMMAND = 30;
const HOST_AND_PORT = /^(?:\[([^\]%]+)(?:%[^\]]+)?\]|([^/:]*)):(\d+)$/;

const OTHER_LEADS: Record<Other['kind'], string> = {
  socket: 'Held by a socket whose process cannot be seen',
  'time-wait': 'Closed, but bind may fail until it expires',
  'other-namespace': 'Not in the way, since it has its own network',
  mount: 'Held by a mount',
  loop: 'Held by a loop device',
  swap: 'In use as swap',
  lock: 'A lock on no descriptor that can be seen',
};

const isPort = (number: number): boolean => number >= 1 && number <= 65535;

/** The IP addresses that a host stands for. No name server is asked. */
function addressesOf(host: string): string[] | undefined {
  if (host === 'localhost') return ['127.0.0.1', '::1'];
  if (host === '*') return ['::'];
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- too slow to load for all
  const net = require('node:net') as typeof import('node:net');
  if (!net.isIP(host)) return undefined;
  const family = net.isIPv4(host) ? 'ipv4' : 'ipv6';
  return [new net.SocketAddress({ address: host, family }).address];
}

function queryFrom(args: Arguments): [HolderQuery, FromCommand?] {
  const operand = args.path();
  if (args.has('deleted') || operand === undefined) return [{ deleted: true }, { under: operand }];
  if (Buffer.isBuffer(operand)) return [{ path: operand.toString() }, { pathBytes: operand }];
  const pipe = /^pipe:\[(\d{1,20})\]$/.exec(operand)?.[1];
  if (pipe) return [{ pipe }];
  const [, bracketed, host = bracketed, digits] = HOST_AND_PORT.exec(operand) ?? [];
  const hosts = host && !existsSync(operand) ? addressesOf(host) : undefined;
  if (host !== '' && !hosts) return [{ path: operand }];
  const port = Number(digits);
  if (isPort(port)) return [{ port }, { hosts }];
  throw new UsageError(`${describeValue(operand)} is not a port, which is from 1 to 65535`);
}

function searchFor(args: Arguments): Search {
  const [operand] = args.operands;
  if (args.operands.length > 1 || (operand === undefined && !args.has('deleted'))) {
    throw new UsageError("who needs one of a path, [HOST]:PORT, 'pipe:[N]' and --deleted [PATH]");
  }
  if (args.has('terse') && args.has('json')) {
    throw new UsageError('--terse and --json cannot be given together');
  }
  try {
    return searchHolders(...queryFrom(args));
  } catch (error) {
    if (args.has('deleted')) throw error;
    const [, host, port] = /^(.*:)?(\d+)$/.exec(operand ?? '') ?? [];
    if (codeOf(error) === 'ENOENT' && isPort(Number(port))) {
      const forms = host ? `:${port}, or an IP address and the port, as in [::1]:` : ':';
      (error as Error).message += `. For the port, write ${forms}${port}`;
    }
    if (codeOf(error) === 'ENOENT' && operand?.startsWith('@')) {
      (error as Error).message +=
        '. Nor has any socket of this network namespace that abstract name';
    }
    throw error;
  }
}

/** On a terminal only. The end of a command tells more than its program's directory does. */
function shorten(command: string): string {
  if (!onTerminal) return command;
  const characters = [...command.replace(/^\/\S*\//, '')];
  if (characters.length <= LONGEST_COMMAND) return characters.join('');
  const half = LONGEST_COMMAND / 2;
  return [...characters.slice(0, half - 3), '...', ...characters.slice(-half)].join('');
}

function inheritance({ inheritedFrom, descriptor }: Holder): string[] {
  if (inheritedFrom)
    return [`inherited from ${inheritedFrom.pid}: ${shorten(inheritedFrom.command)}`];
  return descriptor?.origin === 'inherited'
    ? ['inherited from a process that no longer holds it']
    : [];
}

function renderHolders(found: Found[], withDisk: boolean): string {
  const nameOf = userNamer();
  const lines = found.map(({ holder, file }, at): Line => {
    const { command, target, deleted, uid, locks } = holder;
    return {
      ...holder,
      user: nameOf(uid),
      command: shorten(command),
      lock: locks.map(lockText).join(', '),
      diskBytes: file === found[at - 1]?.file ? undefined : holder.diskBytes,
      target: deleted ? `(deleted) ${target}` : target,
      notes: inheritance(holder),
    };
  });
  const columns: ColumnName[] = ['pid', 'user', 'command', 'fd', 'mode'];
  if (lines.some(({ lock }) => lock)) columns.push('lock');
  if (!withDisk) return renderLines(lines, columns);
  return `${renderLines(lines, ['disk', ...columns])}\n${totalText(lines)}`;
}

function totalText(lines: Line[]): string {
  const sizes = lines.flatMap(({ diskBytes }) => (diskBytes === undefined ? [] : [diskBytes]));
  const total = sizeText(sizes.reduce<number>((sum, size) => sum + (size ?? 0), 0));
  const files = sizes.length === 1 ? '1 file' : `${sizes.length} files`;
  return `Total: ${sizes.includes(null) ? 'at least ' : ''}${total} in ${files}.`;
}

const holds = ({ kind }: Other): boolean => kind !== 'time-wait' && kind !== 'other-namespace';
const otherText = ({ kind, target }: Other): string => `${OTHER_LEADS[kind]}: ${target}`;

/** Whether someone waits for a lock, and nobody was found to have one. */
function lacksLockHolder(holders: Holder[], others: Other[]): boolean {
  const locks = holders.flatMap((holder) => holder.locks);
  const allWait = locks.length > 0 && locks.every(({ waiting }) => waiting);
  return allWait && !others.some(({ kind }) => kind === 'lock');
}

export const whoCommand: Command = {
  name: 'who',
  operands: 'PATH|[HOST]:PORT',
  summary: 'find what holds a file, directory, lock or port',
  options: [
    { name: 'deleted', help: 'only deleted files, the largest first; PATH is optional' },
    { name: 'terse', short: 't', help: 'print only pids, one on a line' },
  ],
  remarks: `It also takes 'pipe:[N]' and an abstract socket's @NAME, as "fdmode list"
shows them.`,
  example: 'fdmode who :3000',
  statuses: [
    [0, 'something holds it'],
    [1, 'nothing was found to hold it'],
    [2, 'the path does not exist, or the usage is wrong'],
  ],
  run(args) {
    const { others, unreadable, caveats, ...search } = searchFor(args);
    const found = search.found.filter(({ holder }) => holder.pid !== process.pid);
    const holders = found.map(({ holder }) => holder);
    const isHeld = found.length > 0 || others.some(holds);
    const remarks = others.map(otherText);
    if (unreadable > 0) remarks.push(`${unreadableText(unreadable)}.`);

    if (args.has('json')) {
      printJson({ holders, others, unreadable });
    } else if (args.has('terse')) {
      const pids = [...new Set(holders.map(({ pid }) => pid))].sort((a, b) => a - b);
      if (pids.length > 0) print(pids.join('\n'));
      // Whoever goes on to stop these pids needs to know only of what that will not free.
      const needed = pids.length > 0 ? others.filter(holds).map(otherText) : remarks;
      for (const remark of needed) complain(remark);
    } else {
      if (found.length > 0) print(renderHolders(found, args.has('deleted')));
      else if (!isHeld) print('No holder was found.');
      for (const remark of remarks) print(remark);
    }
    if (!isHeld || lacksLockHolder(holders, others)) {
      for (const caveat of caveats()) complain(`${caveat}.`);
    }
    return isHeld ? ExitStatus.fine : ExitStatus.negative;
  },
};
