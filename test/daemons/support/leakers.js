/**
 * Debian's programs that really leak. Each has the files for its directory, of which `run` starts
 * it, makes it start a hook, and stops it. `leaks` matches the start of one of its errors.
 */

// It writes down its own table, which says whether this version still has the leak.
const hook = (directory, more = '') =>
  `#!/bin/bash\nfor link in /proc/$$/fd/{3..99}; do [ -L $link ] && echo $link; done >>${directory}/seen\n${more}\nexit 0\n`;

/** Runs a server until `request` has succeeded. */
const serve = (server, request) => `#!/bin/bash
${server} </dev/null >log 2>&1 &
until ${request} >/dev/null 2>&1; do kill -0 $! || exit 3; sleep 0.3; done
kill $!; wait; exit 0
`;

const GET = 'curl -sf http://127.0.0.1:8080/';

const rsync = (more) => (directory) => ({
  hook: hook(directory, more),
  'rsyncd.conf': `port = 8730\naddress = 127.0.0.1\nuse chroot = no\nlog file = ${directory}/rsyncd.log
    [files]\npath = ${directory}\npre-xfer exec = ${directory}/hook\n`,
  run: serve(
    'rsync --daemon --no-detach --config rsyncd.conf',
    '{ rsync rsync://127.0.0.1:8730/files/hook; [ -e seen ]; }',
  ),
});

const flask = (call) => (directory) => ({
  hook: hook(directory),
  'app.py': `import os, flask
app = flask.Flask('app')
app.route('/')(lambda: str(${call}))
app.run(port=8080, use_reloader=True)
`,
  run: serve('setsid /usr/bin/python3 app.py', GET).replace('kill $!', 'kill -- -$!'),
});

const LEAKERS = {
  uwsgi: {
    leaks: /^uwsgi\S* leaked .*8080/,
    files: (directory) => ({
      hook: hook(directory),
      'app.py': `import os
def application(environ, start):
    os.system('./hook')
    start('200 OK', [('Content-Length', '0')])
    return []
`,
      run: serve(
        'uwsgi_python3 --master --die-on-term --http-socket 127.0.0.1:8080 --wsgi-file app.py',
        GET,
      ),
    }),
  },
  puma: {
    leaks: /^puma leaked .*pipe/,
    files: (directory) => ({
      hook: hook(directory),
      'config.ru': "run ->(env) { system('./hook'); [200, {}, []] }\n",
      run: serve('puma -b tcp://127.0.0.1:8080', GET),
    }),
  },
  logrotate: {
    leaks: /^logrotate leaked .*state/,
    files: (directory) => ({
      hook: hook(directory),
      'a.log': 'line\n',
      config: `${directory}/a.log {\nsu root root\nrotate 1\npostrotate\n${directory}/hook\nendscript\n}\n`,
      run: '#!/bin/sh\nexec logrotate -f -s state config\n',
    }),
  },
  ctest: {
    leaks: /^ctest leaked .*LastTest\.log/,
    files: (directory) => ({
      hook: hook(directory),
      'CTestTestfile.cmake': `add_test(one ${directory}/hook)\n`,
      run: '#!/bin/sh\nexec ctest -Q\n',
    }),
  },
  tmux: {
    leaks: /^tmux leaked .*listening/,
    files: (directory) => ({
      hook: hook(directory),
      run: `#!/bin/sh
tmux -S socket -f /dev/null new-session -d 'sleep 60' ';' pipe-pane ./hook ';' run-shell ./hook
tmux -S socket kill-server
`,
    }),
  },
  varnish: {
    leaks: /^varnishd leaked .*8080/,
    files: (directory) => ({
      hook: hook(directory, 'exec cc -fpic -shared -pthread -o "$1" "$2"'),
      run: serve(
        `varnishd -F -j none -n ${directory}/work -a 127.0.0.1:8080 -b 127.0.0.1:9 -s malloc,4m -p thread_pool_min=5 -p 'cc_command=exec ${directory}/hook %o %s'`,
        'curl -s http://127.0.0.1:8080/',
      ),
    }),
  },
  werkzeug: {
    leaks: /^app\.py leaked .*8080/,
    files: flask("os.spawnve(os.P_WAIT, './hook', ['hook'], {})"),
  },
  fcgiwrap: {
    leaks: /^fcgiwrap leaked .*9000/,
    files: (directory) => ({
      hook: hook(directory, String.raw`printf 'Content-Type: text/plain\r\n\r\n'`),
      run: serve(
        'fcgiwrap -s tcp:127.0.0.1:9000',
        `SCRIPT_FILENAME=${directory}/hook REQUEST_METHOD=GET cgi-fcgi -bind -connect 127.0.0.1:9000 </dev/null`,
      ),
    }),
  },
  rsync: { leaks: /^rsync leaked .*8730/, files: rsync('') },
  'rsync-writing-hook': {
    leaks: /^rsync leaked .*8730/,
    files: rsync('for fd in {3..9}; do [ -S /proc/$$/fd/$fd ] && echo >&$fd; done'),
  },
};

module.exports = { LEAKERS };
