/** `--fail-on`: which findings give status 1. */
import type { Finding } from '../audit/rules/report';
import { describeValue } from '../core/errors';
import { type Arguments, type Option, UsageError } from './command';

export const FAIL_ON_OPTION: Option = {
  name: 'fail-on',
  value: 'LEVEL',
  help: 'least severity that fails: error (default) or warning',
};

/** Returns a test of whether a finding fails the run. */
export function parseFailOn(args: Arguments): (finding: Pick<Finding, 'severity'>) => boolean {
  const [level = 'error'] = args.values('fail-on');
  if (level !== 'error' && level !== 'warning') {
    throw new UsageError(`--fail-on must be error or warning, but is ${describeValue(level)}`);
  }
  return ({ severity }) => severity === 'error' || severity === level;
}
