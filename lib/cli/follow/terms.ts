/** What a run is judged by: the policy, the other options, and this machine's directories. */
import fs = require('node:fs');
import { tmpdir } from 'node:os';
import { describeValue } from '../../core/errors';
import { firstOfEach } from '../../core/group-by';
import type { Terms } from '../../follow/judge/judge';
import type { CheckedPolicy } from '../../policy/check';
import type { Directories } from '../../policy/crossing-patterns';
import { type Arguments, UsageError } from '../command';
import { policyFrom } from '../policy-options';

const TEMPORARY = ['/tmp', '/var/tmp', '/dev/shm'];

function realPathsOf(paths: (string | undefined)[]): string[] {
  return paths.flatMap((path) => {
    try {
      const real = fs.realpathSync.native(path ?? '/');
      return real === '/' ? [] : [real];
    } catch {
      return [];
    }
  });
}

function readDirectories(): Directories {
  const fixed = realPathsOf(TEMPORARY);
  const chosen = realPathsOf([tmpdir()]);
  const movable = [...realPathsOf(['.', process.env.HOME]), ...chosen];
  return {
    movable: movable.filter((path) => !fixed.includes(path)),
    temporary: [...fixed, ...chosen],
  };
}

function expectedFrom(args: Arguments): string[] {
  // Not listOf, since a file's name may have spaces.
  const names = args.values('expect').flatMap((list) => list.split(',').map((name) => name.trim()));
  const wrong = names.find((name) => name === '' || name.includes('/'));
  if (wrong === undefined) return [...new Set(names)];
  throw new UsageError(
    `--expect takes the file names of programs, with no /, but got ${describeValue(wrong)}`,
  );
}

export function termsFrom(args: Arguments): Terms {
  return {
    isStrict: args.has('strict'),
    expected: expectedFrom(args),
    directories: readDirectories(),
  };
}

/** `learnt` is the policy of `--learn`, which counts beside that of `--policy`. */
export function wholePolicyFrom(
  args: Arguments,
  learnt: CheckedPolicy | undefined,
): CheckedPolicy | undefined {
  if (!learnt) return policyFrom(args);
  // The file may not exist yet.
  const isSameFile = args.values('policy')[0] === args.values('learn')[0];
  const given = policyFrom({
    ...args,
    has: (name) => args.has(name) && !(name === 'policy' && isSameFile),
  });
  if (!given) return learnt;
  return {
    allow: [...given.allow, ...learnt.allow],
    require: firstOfEach([...given.require, ...learnt.require], (entry) => JSON.stringify(entry)),
    rules: { ...learnt.rules, ...given.rules },
  };
}
