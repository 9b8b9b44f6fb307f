/** /proc/PID/environ. */
import { type Pid, readProc, toText } from './read';

export type Environment = Readonly<Partial<Record<string, string>>>;

/** The environment that a process was started with, whatever it has unset since. */
export function readEnvironment(pid: Pid): Environment {
  const relevant = /(?<=^|\0)((?:LISTEN|NODE)_\w+|MAKEFLAGS)=([^\0]*)/g;
  const environment: Record<string, string> = {};
  for (const [, name, value] of readProc(pid, 'environ').matchAll(relevant)) {
    environment[name!] = toText(value!);
  }
  return environment;
}
