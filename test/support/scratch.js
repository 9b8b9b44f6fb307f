const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'fdm-')));
fs.chmodSync(root, 0o755);
process.on('exit', () => fs.rmSync(root, { recursive: true, force: true }));
let count = 0;

/** A new directory, removed when the tests end. */
function scratchDirectory() {
  const directory = path.join(root, `${count++}`);
  fs.mkdirSync(directory);
  fs.chmodSync(directory, 0o777);
  return directory;
}

/** A path in a new directory. The file exists if it is given content. */
function scratchFile(content, name = 'file') {
  const file = path.join(scratchDirectory(), name);
  if (content !== undefined) fs.writeFileSync(file, content);
  return file;
}

/** Runs `use` with a descriptor that is closed afterwards. */
function withOpen(file, flags, use) {
  const fd = fs.openSync(file, flags);
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** The `code` that `action` throws, or `undefined`. */
function failureOf(action) {
  try {
    action();
  } catch (error) {
    return error.code ?? error.name;
  }
}

module.exports = { scratchDirectory, scratchFile, withOpen, failureOf };
