/** Tells whether two paths or descriptors lead to one file. */
import fs = require('node:fs');

/** The device and inode, or `undefined` if the file cannot be reached. */
export function fileIdentity(file: string | Buffer | number): string | undefined {
  try {
    const { dev, ino } =
      typeof file === 'number'
        ? fs.fstatSync(file, { bigint: true })
        : fs.statSync(file, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}
