/** What each hook works with. */
import type { Builtins } from '../builtins';
import type { Ledger } from '../ledger';
import type { Patches } from '../patches';
import type { Shortages } from '../shortages';
import type { Site } from '../site';

export interface HookContext {
  readonly builtins: Builtins;
  readonly ledger: Ledger;
  readonly patches: Patches;
  readonly shortages: Shortages;
  readonly isChecking: boolean;
  /** The present stack, and during a check the calls that led to it. */
  site(frames?: number): Site;
}
