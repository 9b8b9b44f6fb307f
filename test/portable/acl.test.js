// macOS keeps a file's ACL apart from its extended attributes. test/handle/files has Linux's.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { withOutput } = require('fdmode/handle');
const { scratchFile } = require('../support/scratch');

(process.platform === 'darwin' ? describe : describe.skip)('an atomic save on macOS', () => {
  const save = (file) => withOutput(file, (out) => out.print('new'), { atomic: true });
  const aclOf = (file) => `${execFileSync('/bin/ls', ['-le', file])}`.split('\n').slice(1, -1);

  it("keeps the file's ACL", () => {
    const file = scratchFile('old');
    execFileSync('/bin/chmod', ['+a', 'nobody deny read', file]);
    save(file);
    assert.deepEqual(aclOf(file), [' 0: user:nobody deny read']);
  });

  it("does not give it the directory's", () => {
    const file = scratchFile('old');
    execFileSync('/bin/chmod', ['+a', 'nobody allow read,file_inherit', path.dirname(file)]);
    save(file);
    assert.deepEqual(aclOf(file), []);
  });
});
