#!/usr/bin/env node
// First, so that it is in place before the addon loads.
import './last-resort';
import { readFileSync } from 'node:fs';
import { suggest } from '../core/suggest';
import { describeValue } from '../core/errors';
import { auditCommand } from './audit';
import { type Command, ExitStatus, parseArguments, UsageError } from './command';
import { followCommand } from './follow/command';
import { commandHelp, overallHelp } from './help';
import { listCommand } from './list';
import { complain, print } from './output';
import { policyCommand } from './policy';
import { runCommand } from './run';
import { showCommand } from './show';
import { testCommand } from './test';
import { watchCommand } from './watch';
import { whoCommand } from './who';

const COMMANDS = [
  showCommand,
  testCommand,
  listCommand,
  auditCommand,
  watchCommand,
  policyCommand,
  followCommand,
  runCommand,
  whoCommand,
];

function version(): string {
  return (
    JSON.parse(readFileSync(`${__dirname}/../../package.json`, 'utf8')) as { version: string }
  ).version;
}

function findCommand(name: string | undefined): Command {
  const command = COMMANDS.find((candidate) => candidate.name === name);
  if (command) return command;
  const names = COMMANDS.map((candidate) => candidate.name);
  if (name === undefined || name.startsWith('-')) {
    throw new UsageError(`a command must come first: ${names.join(', ')}`);
  }
  throw new UsageError(`unknown command ${describeValue(name)}. ${suggest(name, names)}`);
}

function answer(text: string): ExitStatus {
  print(text);
  return ExitStatus.fine;
}

async function run([first, ...rest]: string[]): Promise<ExitStatus> {
  if (first === '--version' || first === '-V') return answer(version());
  if (first === '--help' || first === '-h') return answer(overallHelp(COMMANDS));
  if (first === 'help')
    return answer(rest[0] ? commandHelp(findCommand(rest[0])) : overallHelp(COMMANDS));
  const command = findCommand(first);
  const args = parseArguments(command, rest);
  if (args.has('version')) return answer(version());
  return args.has('help') ? answer(commandHelp(command)) : command.run(args);
}

run(process.argv.slice(2)).then(
  (status) => {
    process.exitCode = status;
    // This spares freeing the heap. Only a Windows console may still have output to come.
    if (process.platform !== 'win32') process.exit();
  },
  (error: unknown) => {
    const launches = COMMANDS.some(({ name, launches }) => launches && name === process.argv[2]);
    process.exitCode = launches ? ExitStatus.refused : ExitStatus.failed;
    const hasNoWords = process.argv.length === 2;
    const help = hasNoWords ? `\n${overallHelp(COMMANDS)}` : 'Run "fdmode --help" for usage.';
    complain(error, error instanceof UsageError ? help : undefined);
  },
);
