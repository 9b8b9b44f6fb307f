const fs = require('node:fs');
const { output, project, root, wallTime } = require('./measure');

/** It loads a Python application that starts a shell, and exits once it is ready to accept. */
const UWSGI = `uwsgi_python3 --http-socket 127.0.0.1:0 --wsgi-file app.py
  --hook-accepting1 exit:0`.split(/\s+/);
const APP = "import os\nos.system('exit')\ndef application(environ, start): return []\n";

// It fails, since uWSGI leaks.
const FOLLOW = ['sh', '-c', '! "$@"', 'sh', process.execPath, `${root}/dist/cli/main.js`, 'follow'];
const STACKS = [...FOLLOW, '--stacks', '--output', 'report', '--'];
const VALGRIND = 'valgrind --tool=none --track-fds=yes --trace-children=yes'.split(' ');
const STRACE = 'strace -f -k -o /dev/null'.split(' ');

module.exports = [
  {
    title: "follow --stacks: uWSGI's start, with fdmode's own",
    unit: 'ms',
    rounds: 5,
    prepare() {
      fs.writeFileSync(`${project}/app.py`, APP);
      wallTime(...STACKS, ...UWSGI);
      if (!output('cat', 'report').includes('at bind_to_tcp'))
        throw new Error('no stack was named');
    },
    contenders: {
      plain: () => wallTime(...UWSGI),
      valgrind: () => wallTime(...VALGRIND, ...UWSGI),
      strace: () => wallTime(...STRACE, ...UWSGI),
      follow: () => wallTime(...STACKS, ...UWSGI),
    },
    ratios: [
      { of: 'follow', to: 'valgrind', most: 0.7 },
      { of: 'follow', to: 'strace', most: 0.7 },
    ],
  },
];
