import type { Binding } from './types';
import { loadAddon } from './loader';

/** The bits of a `poll` result. */
export const Readiness = { ready: 1, hungUp: 2, failed: 4, peerClosed: 8 } as const;

export const binding = loadAddon() as Binding;
