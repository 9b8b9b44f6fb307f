/** Which of a process's descriptors a policy names. */
import type { CheckedPolicy } from './check';
import { identifies, matches, type Candidate } from './matcher';

/** A required descriptor that is wrong in some way is a `mismatch`, and so counts as named. */
export function isNamed({ allow, require }: CheckedPolicy, candidate: Candidate): boolean {
  if (allow.some((matcher) => matches(matcher, candidate))) return true;
  // What the program opened itself was never passed, so it cannot be what is required.
  const test = candidate.descriptor.origin === 'opened' ? matches : identifies;
  return require.some((matcher) => test(matcher, candidate));
}

/** Whether a policy has nothing to say of it: stdio, Node's own, and Node's IPC channel. */
export function isExempt({ descriptor, likeRuntimes }: Candidate): boolean {
  const { origin, evidence } = descriptor;
  if (origin === 'stdio' || origin === 'runtime' || evidence === 'ipc-channel') return true;
  return likeRuntimes === true;
}

/** A policy has never had to name 0, 1 or 2, whatever a program has put there. */
export function needsEntry(candidate: Candidate): boolean {
  return candidate.descriptor.fd > 2 && !isExempt(candidate);
}
