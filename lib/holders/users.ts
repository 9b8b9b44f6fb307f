/** The names of users. */
import { printableName } from '../core/escape';
import { readSystemFile } from '../core/kernel/system-files';
import { once } from '../core/once';

/** Returns a function that names a user from /etc/passwd, or else by number. It asks no server. */
export function userNamer(): (uid: number) => string {
  const names = once(() => {
    const entries = [...readSystemFile('/etc/passwd').matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)];
    return new Map(entries.reverse().map(([, name, uid]) => [Number(uid), name!]));
  });
  return (uid) => printableName(names().get(uid) ?? `${uid}`);
}
