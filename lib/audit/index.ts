export { type ActivatedDescriptor, listenFds, type ListenFdsOptions } from './activation';
export { assertPolicy, audit, type AuditOptions, type AuditReport, type Finding } from './audit';
export { diff, type Diff } from './diff';
export { assertNoLeaks } from './leaks';
export { inherited, list, type ListOptions } from './list';
export type {
  Evidence,
  ListedBasicDescriptor,
  ListedDescriptor,
  Origin,
  ProcessDescriptor,
  UnreadableDescriptor,
} from './listed';
export type { DescriptorPattern } from './matcher';
export type { Policy } from './policy';
export { closeInherited, type RepairOptions, sealInherited } from './repair';
export type { RuleName, Severity } from './rules';
