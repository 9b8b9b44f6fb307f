/** Findings as text, and the last word on them. */
import type { AuditReport, Finding } from '../audit/rules/report';
import type { Severity } from '../policy/rule-names';
import { type Colour, lineWidth, paint } from './output';

const SEVERITY_COLOURS: Record<Severity, Colour> = {
  error: 'red',
  warning: 'yellow',
  info: 'cyan',
};

/** A finding, with every process that has it. */
export interface SharedFinding extends Finding<string> {
  pids: number[];
}

const MOST_PIDS = 8;

/** Each finding, with a text that is the same for the same fault in another look or process. */
export function withSubjects({ descriptors, findings }: AuditReport): [Finding, string][] {
  const byNumber = new Map(descriptors.map((descriptor) => [descriptor.fd, descriptor]));
  return findings.map((finding) => {
    const { rule, severity, fd, message } = finding;
    const file = byNumber.get(fd ?? -1);
    const subject = file && rule !== 'mismatch' ? `${file.dev}:${file.ino}` : message;
    return [finding, `${rule} ${severity} ${fd} ${subject}`];
  });
}

/** Workers that have a finding on the same file at the same number as their master share it. */
export function mergeShared(reports: AuditReport[]): SharedFinding[] {
  const merged = new Map<string, SharedFinding>();
  for (const report of reports) {
    withSubjects(report).forEach(([finding, subject], at) => {
      // Two entries of a policy can give one process the same finding twice.
      const key = merged.get(subject)?.pids.at(-1) === report.pid ? `${subject} ${at}` : subject;
      const shared = merged.get(key) ?? { ...finding, pids: [] };
      shared.pids.push(report.pid);
      merged.set(key, shared);
    });
  }
  return [...merged.values()];
}

export function renderPids(pids: number[]): string {
  const more = pids.length > MOST_PIDS ? ` and ${pids.length - MOST_PIDS} more` : '';
  return pids.slice(0, MOST_PIDS).join(', ') + more;
}

/** Breaks text into lines, each of which starts with `indent`. */
export function wrapped(text: string, indent = '  '): string {
  const width = Math.min(lineWidth(), 100);
  const lines: string[] = [];
  // A quoted command or a policy's entry is to be typed, and so stays on one line.
  for (const word of text.match(/(?:"(?:fdmode|ulimit) [^"]*"|\{ "\w+": .* \}|[^ ])+/g) ?? []) {
    const line = lines.at(-1);
    if (line === undefined || line.length + 1 + word.length > width) lines.push(indent + word);
    else lines[lines.length - 1] = `${line} ${word}`;
  }
  return lines.join('\n');
}

export function renderParagraphs(
  { severity, rule }: Pick<Finding<string>, 'severity' | 'rule'>,
  paragraphs: string[],
): string {
  const heading = `${paint(SEVERITY_COLOURS[severity], severity)} ${paint('bold', rule)}`;
  return [heading, ...paragraphs.map((paragraph) => wrapped(`${paragraph}.`))].join('\n');
}

export function renderFinding(finding: SharedFinding): string {
  const { message, fix, pids } = finding;
  const others = pids.length > 1 ? [`Also in ${renderPids(pids.slice(1))}`] : [];
  return renderParagraphs(finding, [message, `Fix: ${fix}`, ...others]);
}

export function renderCounts(findings: Finding<string>[]): string {
  if (findings.length === 0) return 'No findings.';
  const count = (severity: Severity, noun: string = severity): string => {
    const found = findings.filter((finding) => finding.severity === severity).length;
    return `${found} ${noun}${found === 1 ? '' : 's'}`;
  };
  return `${count('error')}, ${count('warning')}, ${count('info', 'note')}.`;
}
