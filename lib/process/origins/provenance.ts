/** Each pairing of an origin with its evidence. */
import type { Evidence, Provenance } from '../listed';

export const STDIO: Provenance = { origin: 'stdio', evidence: 'stdio-number' };
export const STARTUP: Provenance = { origin: 'runtime', evidence: 'startup-order' };
export const EVENT_LOOP: Provenance = { origin: 'runtime', evidence: 'event-loop' };
export const RUNTIME_FILE: Provenance = { origin: 'runtime', evidence: 'runtime-file' };
export const INSPECTOR: Provenance = { origin: 'runtime', evidence: 'inspector' };
export const OPENED: Provenance = { origin: 'opened', evidence: 'after-startup' };
export const TIE: Provenance = { origin: 'unknown', evidence: 'tie' };
/**
 * Either Node or the program opened it, as with a /dev/null that may be a worker's spare. It is
 * harmless.
 */
export const LIKE_RUNTIMES: Provenance = { origin: 'unknown', evidence: 'tie' };
export const NO_EVIDENCE: Provenance = { origin: 'unknown', evidence: 'none' };

export function inheritedBy(evidence: Evidence): Provenance {
  return { origin: 'inherited', evidence };
}
