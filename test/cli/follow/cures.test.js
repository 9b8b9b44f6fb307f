// Each cure that a finding can print. test/daemons has those for zsh, Ruby and PHP.
const { around, itCures } = require('../../support/cures');
const { needsPtrace } = require('../../support/follow');
const { root } = require('../../support/spawn');

const OK = '/bin/echo ok';
const QUIET = '</dev/null >/dev/null 2>&1';
const THROUGH_RUN = /through "(fdmode run -- COMMAND)"/;
const TO_SHELL = /give the shell "(exec fdmode run -- COMMAND)"/;
const CLOSING = /add ((?:\d+>&- )+)to the command/;
const ALLOW = /(--allow [\d,]+)/;

const script = (interpreter, code) => [
  'follow ./script',
  { script: `#!/usr/bin/env ${interpreter}\n${code}\n` },
];
const python = (code) => [
  'follow /usr/bin/python3 script.py',
  { 'script.py': `import os, subprocess\n${code}\n` },
];
const perl = (code, options = '') =>
  `follow ${options} perl -MFcntl -MPOSIX -MIO::Socket -e '${code}'`;
/** Without a cure the command would wait for ever, so the daemon ends the following. */
const daemon = (cure) => (cure ? 'linger' : 'linger end');

describe('a cure of fdmode follow works as typed:', () => {
  before(needsPtrace);

  describe('in a shell,', () => {
    itCures('closing', CLOSING, (cure) =>
      script('sh', `exec 7<secret 8<&7; ${OK} ${cure}; /bin/true ${cure}`),
    );
    itCures('closing above 9 in bash', CLOSING, (cure) =>
      script('bash', `exec {fd}<secret; ${OK} ${cure}; :`),
    );
    itCures('fdmode run above 9 in dash', THROUGH_RUN, (cure) => [
      `follow bash -c 'dash script 17<secret; :'`,
      { script: `${around(cure, OK)}; :` },
    ]);
    itCures('closing in the caller', CLOSING, (cure) => `exec 7<secret; follow ${OK} ${cure}`);
    itCures('fdmode run above 9 in a caller that is dash', THROUGH_RUN, (cure) => [
      'dash script 17<secret',
      { script: `${around(cure, `fdmode follow --json --output report ${OK}`)}; :` },
    ]);
    itCures('closing for a program that a descriptor only passes', CLOSING, (cure) => [
      `follow bash -c 'sh script 7<secret; :'`,
      { script: `${OK} ${cure}; calls read` },
    ]);
    itCures('closing a copy of stdio', CLOSING, (cure) =>
      script('sh', `exec 3>&1; ${OK} ${cure}; :`),
    );
  });

  describe('in Python,', () => {
    const opening = 'os.dup2(os.open("secret", 0), 7)';
    itCures('set_inheritable', /call (os\.set_inheritable\(7, False\))/, (cure) =>
      python(`${opening}\n${cure}\nos.system("${OK}")`),
    );
    itCures(
      'set_inheritable where the number varies',
      /call (os\.set_inheritable\(FD, False\))/,
      (cure) =>
        python(
          `for FD in 7, 8:\n  os.dup2(os.open("secret", 0), FD)\n  ${cure}\nos.execv("/bin/echo", ["echo", "ok"])`,
        ),
    );
    itCures('fdmode run in a shell', TO_SHELL, (cure) =>
      python(`${opening}\nos.system("${around(cure, OK)}")`),
    );
    itCures(
      'subprocess in workers, whose numbers vary',
      /use (subprocess\.run\(COMMAND, shell=True\))/,
      (cure) =>
        python(`import multiprocessing
def work(_): ${(cure || 'os.system(COMMAND)').replace('COMMAND', '"true"')}
if __name__ == "__main__":
  with multiprocessing.get_context("spawn").Pool(2) as pool: pool.map(work, [1, 2])
  print("ok")`),
    );
  });

  describe('in C,', () => {
    const inC = (statement) => [
      `cc -w -D_GNU_SOURCE -o program program.c && follow ./program`,
      {
        'program.c': `#include <fcntl.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>
          #include <sys/eventfd.h>\n#include <sys/socket.h>
          int main(void) { int ends[2]; ${statement}; return system("${OK}"); }`,
      },
    ];
    itCures('a file', /open it with (O_CLOEXEC)/, (cure) => inC(`open("secret", ${cure || 0})`));
    itCures('a stream', /with "(e)" in the mode/, (cure) => inC(`fopen("secret", "r${cure}")`));
    itCures('a directory', /open it with (O_CLOEXEC)/, (cure) => inC(`open(".", ${cure || 0})`));
    itCures('a socket', /with (SOCK_CLOEXEC)/, (cure) =>
      inC(`socket(AF_UNIX, SOCK_STREAM | ${cure || 0}, 0)`),
    );
    itCures('a pipe', /with pipe2 and (O_CLOEXEC)/, (cure) => inC(`pipe2(ends, ${cure || 0})`));
    itCures('a copy of stdio', /set (FD_CLOEXEC) on it with fcntl/, (cure) =>
      inC(`fcntl(dup(1), F_SETFD, ${cure || 0})`),
    );
    itCures('anything else', /set (FD_CLOEXEC) on it with fcntl/, (cure) =>
      inC(`fcntl(eventfd(0, 0), F_SETFD, ${cure || 0})`),
    );
  });

  describe('elsewhere,', () => {
    const leaking = '$^F = 9; open HANDLE, "secret"';
    itCures('Perl', /call (fcntl\(.*?\))/, (cure) => perl(`${leaking}; ${cure}; system "${OK}"`));
    itCures('fdmode run', THROUGH_RUN, (cure) => perl(`${leaking}; system "${around(cure, OK)}"`));
    itCures(
      'fdmode run in a launcher',
      THROUGH_RUN,
      (cure) => `follow bash -c 'timeout 60 ${around(cure, OK)} 7<secret; :'`,
    );
    itCures('Node', /call fdmode's (setCloexec\(70, true\))/, (cure) =>
      script(
        'node',
        `const { dup, setCloexec } = require('${root}');
        dup(require('fs').openSync('secret'), { to: 70, cloexec: false }); ${cure};
        require('child_process').spawnSync('/bin/echo', ['ok'], { stdio: 'inherit' })`,
      ),
    );
    itCures('awk', TO_SHELL, (cure) => [
      `follow bash -c 'awk -f program 7<secret; :'`,
      { program: `BEGIN { system("${around(cure, OK)}") }` },
    ]);
    itCures('flock', /the option (-o)\./, (cure) => `follow flock ${cure} lock ${OK}`);
  });

  describe('--allow,', () => {
    itCures('for a leak', ALLOW, (cure) => `follow ${cure} ${OK} 7<secret`);
    itCures(
      'for what is used',
      ALLOW,
      (cure) => `follow ${cure} sh -c 'calls read; ${OK}' 7<secret`,
    );
    itCures(
      'under --strict',
      ALLOW,
      (cure) => `follow --strict ${cure} bash -c '${OK} 7<secret; :'`,
    );
    itCures('for a lock', ALLOW, (cure) => `follow ${cure} flock -F lock ${OK}`);
    itCures('for a channel', ALLOW, (cure) =>
      perl('pipe A, B; dup2(fileno B, 7); system "calls poll"; print "ok\\n"', cure),
    );
  });

  describe('--learn,', () => {
    const LEARN = /(--learn FILE)/;
    // The second run shows that the file alone ends the finding.
    const twice = (cure, line) =>
      cure ? `${line(cure)} >/dev/null; ${line('--policy FILE')}` : line('');
    itCures('for a number that is fixed', LEARN, (cure) =>
      twice(cure, (option) => `follow ${option} sh -c 'exec 7<secret; ${OK}; :'`),
    );
    itCures('and no number, for one that varies', /^[^-]*-- COMMAND[^-]*(--learn FILE)$/, (cure) =>
      twice(cure, (option) => perl(`$^F = 9; open A, "secret"; system "${OK}"`, option)),
    );
  });

  describe('for an entry of the policy', () => {
    const withEntry = (entry) => [
      `follow --policy policy sh -c 'exec 7<secret; ${OK}; :'`,
      { policy: `{ "allow": [{ "to": "echo", "kind": "file" }, ${entry}] }` },
    ];
    itCures('that is no longer needed', /(remove) the entry/, (cure) =>
      withEntry(cure ? '' : '{ "to": "echo", "kind": "pipe" }'),
    );
    itCures('whose path is not whole', /or with (\S+) for any/, (cure) =>
      withEntry(`{ "path": "${cure}d.log" }`),
    );
    itCures('that allows too many', /lower its max to (\d+)/, (cure) => [
      withEntry('')[0],
      { policy: `{ "allow": [{ "to": "echo", "kind": "file", "max": ${cure || 3} }] }` },
    ]);
  });

  itCures('for a program that was expected', /^(Make it run)/, (cure) => [
    `follow --expect hook sh -c '${cure && './hook;'} ${OK}'`,
    { hook: '#!/bin/sh\n' },
  ]);

  describe('for a hang,', () => {
    itCures(
      'of a pipeline',
      CLOSING,
      (cure) =>
        `follow bash -c 'bash -c "setsid -f ${daemon(cure)} ${QUIET} ${cure}; ${OK} 3>&-" 3>&1 | cat'`,
    );
    itCures('of a lock', CLOSING, (cure) =>
      script(
        'bash',
        `set -a; exec {LOCK_FD}>lock; flock $LOCK_FD; linger ${QUIET} ${cure} & exec {LOCK_FD}>&-
        ${cure && `flock -o lock ${OK}`}`,
      ),
    );
    itCures(
      'of a lock that was leaked to the script which starts the daemon',
      /the option (-o)$/,
      (cure) => `follow flock ${cure} lock sh -c 'linger ${QUIET} & ${OK}'`,
    );
    itCures(
      'of a lock that another program uses',
      /add (7>&-) to the command that starts linger\. Then, .* for calls, .* give --allow 7 or/,
      (cure) => [
        `follow ${cure && '--allow 7'} bash script`,
        {
          script: `exec 7<secret; flock 7; calls read; linger ${QUIET} ${cure} & exec 7>&-
            ${cure && `flock -o secret ${OK}`}`,
        },
      ],
    );
    itCures('of make, in a shell', CLOSING, (cure) => [
      'follow make -sj2',
      { Makefile: `a:\n\t+setsid -f ${daemon(cure)} ${QUIET} ${cure}\n\t${OK}\n` },
    ]);
    itCures(
      'of make, with no shell',
      /through "(env -u MAKEFLAGS fdmode run -- COMMAND)"/,
      (cure) => [
        'follow make -sj2 >out 2>/dev/null; cat out',
        { Makefile: `a:\n\t+${around(cure, `setsid -f ${daemon(cure)}`)}\n\t${OK}\n` },
      ],
    );
    itCures('of what was handed to a launcher', /(do not pass it) to setsid/, (cure) =>
      python(`read, write = os.pipe()
subprocess.run("setsid -f ${daemon(cure)}".split(), pass_fds=[${cure ? '' : 'write'}], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
os.close(write); os.read(read, 1); print("ok")`),
    );
  });

  itCures('for descriptors that pile up', /(use the same number)/, (cure) =>
    script('bash', `exec ${cure ? '7' : '{log}'}>>log; [ "$1" = xxxx ] && echo ok || exec $0 x$1`),
  );

  itCures('for what is missing', /^(Pass it) when/, (cure) => [
    `follow --policy policy ${OK} ${cure && '7<secret'}`,
    { policy: '{ "require": [{ "fd": 7, "kind": "file" }] }' },
  ]);

  describe('for stdio', () => {
    itCures('that a shell closed', /add (\S+) to the end of/, (cure) =>
      script('sh', `${OK} <&- ${cure}; :`),
    );
    itCures('that a program closed', /open (\/dev\/null) for reading as descriptor 0/, (cure) =>
      perl(`POSIX::close(0); ${cure && `POSIX::open("${cure}", O_RDONLY)`}; exec "${OK}"`),
    );
    itCures('that a shell left behind', /add (>>FILE 2>&1) to what/, (cure) =>
      script('sh', `linger ${cure} & ${OK}`),
    );
    itCures('that a program left behind', /start setsid with (>>FILE 2>&1)/, (cure) =>
      script('sh', `setsid -f linger ${cure}; ${OK}`),
    );

    const listening = 'open STDIN, "<&", IO::Socket::UNIX->new(Local => "s", Listen => 1)';
    itCures("that is a shell's listener", /add (\S+) to the command/, (cure) =>
      perl(`${listening}; exec "sh", "-c", "${OK} ${cure}; :"`),
    );
    itCures("that is a program's listener", /put (\/dev\/null) on 0/, (cure) =>
      perl(
        `${listening}; ${cure && `open LISTENER, "<&STDIN"; open STDIN, "${cure}"`}; system "${OK}"`,
      ),
    );
  });
});
