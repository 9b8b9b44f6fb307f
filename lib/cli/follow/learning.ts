/** `--learn`: a policy file that is read before the run, and added to after it. */
import fs = require('node:fs');
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { quote } from '../../core/escape';
import type * as handle from '../../handle';
import type { CheckedPolicy } from '../../policy/check';
import {
  encodeEdited,
  LARGEST_FILE,
  parsePolicy,
  type PolicyFile,
  readPolicyFile,
} from '../../policy/file';
import type { DescriptorPattern } from '../../policy/matcher';
import { raiseOrAddEntries } from '../../policy/text';

const NEW_POLICY = Buffer.from('{\n  "version": 1,\n  "allow": []\n}\n');

export class Learning {
  /** As the file was before the run. */
  readonly policy: CheckedPolicy;
  /** It is not in the command's own file, which would then start more slowly. */
  readonly #handle = createRequire(__filename)('fdmode/handle') as typeof handle;

  /** It throws now what saving would, so that a mistake does not cost the run. */
  constructor(readonly path: string | Buffer) {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    if (stats && !stats.isFile()) throw this.#refuse('it is not a regular file');
    if (stats) fs.accessSync(path, fs.constants.W_OK);
    const real = stats
      ? fs.realpathSync.native(path, 'latin1')
      : Buffer.from(path).toString('latin1');
    fs.accessSync(Buffer.from(dirname(real), 'latin1'), fs.constants.W_OK);
    this.policy = (this.#read() ?? this.#newFile()).policy;
  }

  /** The file is read again, since it may have been edited meanwhile. */
  save(entries: DescriptorPattern[]): void {
    const old = this.#read();
    const file = old ?? this.#newFile();
    const bytes = encodeEdited(file, raiseOrAddEntries(file.text, entries));
    if (old?.bytes.equals(bytes)) return;
    if (bytes.length > LARGEST_FILE)
      throw this.#refuse(
        `${entries.length} more entries would take it over 1 MiB. Write one with * in its path`,
      );
    this.#handle.withOutput(this.path, (out) => out.write(bytes), { atomic: true });
  }

  /** An empty file, as `mktemp` makes, counts as none. */
  #read(): PolicyFile | undefined {
    const size = fs.statSync(this.path, { throwIfNoEntry: false })?.size;
    return size ? readPolicyFile(this.path) : undefined;
  }

  #newFile(): PolicyFile {
    return parsePolicy(this.path.toString(), NEW_POLICY);
  }

  #refuse(why: string): Error {
    return new Error(`cannot learn into ${quote(this.path.toString())}: ${why}`);
  }
}
