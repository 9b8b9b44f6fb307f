/** The one door through which lib/cli reaches beyond the public functions. */
export { choosePolicy, judge } from './audit';
export { requireProcfs } from './gather/access';
export { withDescendants } from './gather/process-tree';
export { readEnvironment } from './gather/process-files';
export { diff, type Diff } from './leaks/diff';
export { type Group, groupByTarget } from './leaks/grouping';
export { learnPolicy } from './learn';
export { list } from './list';
export { mayBePassed, type Origin, type ProcessDescriptor } from './model/listed';
export type { AuditReport, Finding, Severity } from './model/report';
export { inheritedBy, STDIO } from './origin/provenance';
export type { CheckedPolicy } from './policy/check';
export { isNamed } from './policy/naming';
export { toCandidates } from './policy-candidates';
export { describeFully, readTable, requireOrigins, type Table } from './table';
export * from './holders';
export type * from './model/holder';
export { PeerFinder } from './peers';
