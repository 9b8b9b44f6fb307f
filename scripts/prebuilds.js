// Usage: node scripts/prebuilds.js [ARCH [DIRECTORY]]   builds DIRECTORY/prebuilds/
const path = require('node:path');
const prebuildify = require('prebuildify');

const root = path.join(__dirname, '..');
const [arch = process.arch, out = root] = process.argv.slice(2);

prebuildify(
  {
    cwd: root,
    out,
    arch,
    napi: true,
    strip: true,
    // Untagged, a glibc binary would be offered to musl.
    tagLibc: process.platform === 'linux',
    // Any version's headers do for Node-API, and these are the likeliest to be at hand.
    targets: [process.versions.node],
  },
  (error) => {
    if (!error) return;
    console.error(error.message);
    process.exitCode = 1;
  },
);
