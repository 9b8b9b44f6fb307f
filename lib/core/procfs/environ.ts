/** /proc/PID/environ. */
import { type Pid, readProc, toText } from './read';

export type Environment = Readonly<Partial<Record<string, string>>>;

/** Those of a process's first variables whose `NAME=value` matches. A byte is in each character. */
export function readEnviron(pid: Pid, wanted: RegExp): [name: string, value: string][] {
  const variables = readProc(pid, 'environ').split('\0');
  return variables
    .filter((variable) => wanted.test(variable))
    .map((variable) => {
      const equals = variable.indexOf('=');
      return [variable.slice(0, equals), variable.slice(equals + 1)];
    });
}

/** The variables of Node, make and socket activation, even those that it has since unset. */
export function readEnvironment(pid: Pid): Environment {
  const variables = readEnviron(pid, /^((LISTEN|NODE)_\w+|MAKEFLAGS)=/);
  return Object.fromEntries(variables.map(([name, value]) => [name, toText(value)]));
}
