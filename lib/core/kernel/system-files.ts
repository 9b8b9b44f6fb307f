/** Reads files such as those of /sys, where one that cannot be read counts as empty. */
import fs = require('node:fs');
import { binding } from '../addon/binding';
import { INT32_MAX } from '../validate';

/** One byte in each character. It works even when no descriptor is free. */
export function readSystemFile(path: string): string {
  const content = binding.readFile(path, INT32_MAX);
  return typeof content === 'string' ? content : '';
}

export function readEntries(directory: string): string[] {
  try {
    return fs.readdirSync(directory);
  } catch {
    return [];
  }
}
