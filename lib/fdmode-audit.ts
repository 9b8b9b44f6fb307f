/** The entry point `fdmode/audit`. It gathers several folders, and so stands above them. */

export { type ActivatedDescriptor, listenFds, type ListenFdsOptions } from './audit/activation';
export { assertPolicy, audit, type AuditOptions } from './audit/audit';
export { diff } from './leaks/diff';
export type { Diff } from './leaks/compare';
export { holders } from './holders/holders';
export type { Holder, HolderQuery, Holders } from './holders/types';
export { type LearnOptions, learnPolicy } from './audit/learn';
export {
  assertNoLeaks,
  type Leak,
  type LeakFilter,
  type LeakOptions,
  type LeakTracker,
  trackLeaks,
} from './leaks/assert-no-leaks';
export { inherited, list, type ListOptions } from './audit/list';
export type {
  Evidence,
  ListedBasicDescriptor,
  ListedDescriptor,
  Origin,
  Peer,
  ProcessDescriptor,
  UnreadableDescriptor,
} from './process/listed';
export type { DescriptorPattern } from './policy/matcher';
export type { Policy } from './policy/check';
export { closeInherited, type RepairOptions, sealInherited } from './audit/repair';
export type { AuditReport, Finding } from './audit/rules/report';
export type { RuleName, Severity } from './policy/rule-names';
export type { ProcessInfo } from './process/facts';
