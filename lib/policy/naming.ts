/** Which of a process's descriptors a policy names. */
import type { CheckedPolicy } from './check';
import { identifies, matches, type Candidate } from './matcher';

/** A required descriptor that is wrong in some way is a `mismatch`, and so counts as named. */
export function isNamed({ allow, require }: CheckedPolicy, candidate: Candidate): boolean {
  if (allow.some((matcher) => matches(matcher, candidate))) return true;
  // A descriptor that the program opened is no `mismatch`: it is named only if it matches in full.
  const test = candidate.descriptor.origin === 'opened' ? matches : identifies;
  return require.some((matcher) => test(matcher, candidate));
}

/** Whether a policy has nothing to say of it: stdio, Node's own, and Node's IPC channel. */
export function isExempt({ descriptor, likeRuntimes }: Candidate): boolean {
  const { origin, evidence } = descriptor;
  if (origin === 'stdio' || origin === 'runtime' || evidence === 'ipc-channel') return true;
  return likeRuntimes === true;
}

/** 0, 1 and 2 need no entry, even where a program has put its own files there. */
export function needsEntry(candidate: Candidate): boolean {
  return candidate.descriptor.fd > 2 && !isExempt(candidate);
}
