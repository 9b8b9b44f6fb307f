/**
 * Debian's daemons, each with a small configuration in a scratch directory. All of them detach.
 *
 *   files(directory, config)  its files, by name      prepare(daemon)  what else it needs first
 *   command(directory)        starts it               workers          its least number of children
 *   request(directory)        a client's command      load(directory)  a heavier client's
 *   reload(daemon)            asks, and returns a test of whether that is done
 *   log, reopen(daemon)       the file to rotate, and how to have it opened again
 *   rotate(daemon)            instead, has it rename its own log, and returns a test as reload does
 */
const fs = require('node:fs');
const { PORT, exchange, fastCgi, http, lingering } = require('./clients');

const words = (text) => text.trim().split(/\s+/);
const lines = (text) => `${text.replace(/^ +/gm, '')}\n`;
const signal = (name) => (daemon) => daemon.kill(daemon.pid, name);

/** The last entry of a directory that matches, for programs with a version in their path. */
function newest(directory, pattern) {
  const names = fs.readdirSync(directory).filter((name) => pattern.test(name));
  return `${directory}/${names.sort().at(-1)}`;
}

/** A reload that is done once the old workers have gone. */
const replacingWorkers = (name) => (daemon) => {
  const old = daemon.childrenOf(daemon.pid);
  daemon.kill(daemon.pid, name);
  return () => !old.some((pid) => daemon.isRunning(pid));
};

/** A reload that is done once a log has said so again. */
const logging = (name, log, text) => (daemon) => {
  const times = () => daemon.read(log).split(text).length;
  const before = times();
  daemon.kill(daemon.pid, name);
  return () => times() > before;
};

const nginx = {
  files: (_, config) => ({
    'nginx.conf': `worker_processes 2; pid pid; error_log error.log; events {} ${config}
      http {
        access_log access.log;
        client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
        uwsgi_temp_path uwsgi; scgi_temp_path scgi;
        server { listen 127.0.0.1:${PORT}; return 200 "served"; }
      }`,
  }),
  command: (directory) => words(`nginx -p ${directory} -c nginx.conf -e error.log`),
  workers: 2,
  request: http,
  load: () => lingering(http()),
  reload: replacingWorkers('SIGHUP'),
  log: 'access.log',
  reopen: signal('SIGUSR1'),
};

const redis = {
  files: (directory, config) => ({
    'redis.conf': lines(`bind 127.0.0.1
      port ${PORT}
      daemonize yes
      dir ${directory}
      pidfile ${directory}/pid
      logfile ${directory}/redis.log
      ${config}`),
  }),
  command: (directory) => ['redis-server', `${directory}/redis.conf`],
  request: () => exchange('SET key value\r\n', '^\\+OK'),
  load: () => lingering(redis.request()),
  // It has no reload. A save is what makes it fork.
  reload(daemon) {
    daemon.output(exchange('BGSAVE\r\n', '^\\+'));
    return () => daemon.childrenOf(daemon.pid).length === 0;
  },
  log: 'redis.log',
  // It opens its log for each line.
  reopen() {},
};

const ssh = (command) =>
  words(`ssh -F none -i client_key -o IdentitiesOnly=yes -o BatchMode=yes -o LogLevel=error
    -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o KexAlgorithms=curve25519-sha256
    -n -p ${PORT} root@127.0.0.1 ${command}`);

const sshd = {
  // The first value of a keyword is the one that counts.
  files: (directory, config) => ({
    sshd_config: lines(`${config}
      ListenAddress 127.0.0.1:${PORT}
      HostKey ${directory}/host_key
      PidFile ${directory}/pid
      AuthorizedKeysFile ${directory}/client_key.pub
      SetEnv HOME=${directory}
      PermitUserRC no
      StrictModes no`),
  }),
  prepare(daemon) {
    daemon.output(['mkdir', '/run/sshd']);
    for (const key of ['host_key', 'client_key']) {
      daemon.output(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', key]);
    }
  },
  command: (directory) =>
    words(`/usr/sbin/sshd -f ${directory}/sshd_config -E ${directory}/sshd.log`),
  request: () => ssh('true'),
  load: () => ssh('sleep 0.3'),
  reload: logging('SIGHUP', 'sshd.log', 'Server listening'),
  log: 'sshd.log',
};

const haproxy = {
  files: (directory, config) => ({
    'haproxy.cfg': lines(`global
      stats socket ${directory}/admin.sock level admin
      maxconn 100
      nbthread 2
      ${config}
      defaults
      mode http
      timeout client 10s
      timeout server 10s
      timeout connect 10s
      frontend front
      bind 127.0.0.1:${PORT}
      default_backend back
      backend back
      server origin 127.0.0.1:${PORT + 1}
      frontend origin
      bind 127.0.0.1:${PORT + 1}
      http-request return status 200 content-type text/plain string served`),
  }),
  command: (directory) => words(`haproxy -W -D -f ${directory}/haproxy.cfg -p ${directory}/pid`),
  workers: 1,
  request: http,
  load: () => lingering(http()),
  reload: replacingWorkers('SIGUSR2'),
  // It logs only to syslog, so this is just its output.
  log: 'out',
};

const postgresProgram = (name) => `${newest('/usr/lib/postgresql', /^\d+$/)}/bin/${name}`;
const AS_POSTGRES = words('setpriv --reuid postgres --regid postgres --clear-groups');
const psql = (...statements) => [
  postgresProgram('psql'),
  ...words(`-XqAt -v ON_ERROR_STOP=1 -h 127.0.0.1 -p ${PORT} -U postgres`),
  ...statements.flatMap((statement) => ['-c', statement]),
];

const postgresql = {
  files: (directory, config) => ({
    'postgresql.conf': lines(`listen_addresses = '127.0.0.1'
      port = ${PORT}
      unix_socket_directories = '${directory}'
      shared_buffers = 16MB
      fsync = off
      logging_collector = on
      log_directory = '${directory}'
      log_filename = 'postgresql.log'
      ${config}`),
  }),
  prepare(daemon) {
    const options = words('-D data --auth trust --no-sync --no-locale --wal-segsize 1');
    daemon.output([...AS_POSTGRES, postgresProgram('initdb'), ...options]);
    daemon.write('data/postgresql.conf', daemon.read('postgresql.conf'));
  },
  command: (directory) => [
    ...AS_POSTGRES,
    postgresProgram('pg_ctl'),
    ...words(`start --silent -D ${directory}/data`),
  ],
  pidFile: 'data/postmaster.pid',
  stopSignal: 'SIGINT',
  workers: 5,
  request: () => psql('create table if not exists t (n int)', 'insert into t values (1)'),
  load: () => psql('insert into t select generate_series(1, 100)', 'select pg_sleep(0.3)'),
  reload: logging('SIGHUP', 'postgresql.log', 'received SIGHUP'),
  log: 'postgresql.log',
  reopen: (daemon) => daemon.output(psql('select pg_rotate_logfile()')),
};

const gunicorn = {
  files: (directory, config) => ({
    'app.py': `def app(environ, respond):\n  respond('200 OK', [])\n  return [b'served']\n`,
    'gunicorn.conf.py': lines(`bind = '127.0.0.1:${PORT}'
      workers = 2
      daemon = True
      pidfile = '${directory}/pid'
      accesslog = '${directory}/access.log'
      errorlog = '${directory}/error.log'
      ${config}`),
  }),
  command: () => words('gunicorn app:app'),
  workers: 2,
  request: http,
  reload: replacingWorkers('SIGHUP'),
  log: 'access.log',
  reopen: signal('SIGUSR1'),
};

const phpFpm = {
  files: (directory, config) => ({
    'index.php': '<?php usleep(20000); echo "served";',
    'php-fpm.conf': lines(`[global]
      pid = ${directory}/pid
      error_log = ${directory}/error.log
      [www]
      user = nobody
      group = nogroup
      listen = 127.0.0.1:${PORT}
      pm = static
      pm.max_children = 2
      ${config}`),
  }),
  command: (directory) => [newest('/usr/sbin', /^php-fpm/), '-y', `${directory}/php-fpm.conf`],
  workers: 2,
  request: (directory) => fastCgi(`${directory}/index.php`),
  reload: logging('SIGUSR2', 'error.log', 'ready to handle connections'),
  log: 'error.log',
  reopen: signal('SIGUSR1'),
};

const supervisord = {
  files: (directory, config) => ({
    'supervisord.conf': lines(`[supervisord]
      user = root
      pidfile = ${directory}/pid
      logfile = ${directory}/supervisord.log
      childlogdir = ${directory}
      [unix_http_server]
      file = ${directory}/s.sock
      [rpcinterface:supervisor]
      supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface
      [program:a]
      command = sleep 1000
      startsecs = 0
      ${config}`),
  }),
  command: (directory) => words(`supervisord -c ${directory}/supervisord.conf`),
  workers: 1,
  request(directory) {
    const call = '<methodCall><methodName>supervisor.getState</methodName></methodCall>';
    const head = `POST /RPC2 HTTP/1.1\r\nContent-Length: ${call.length}\r\n\r\n`;
    return exchange(head + call, 'RUNNING', `${directory}/s.sock`);
  },
  load: (directory) => lingering(supervisord.request(directory)),
  reload: replacingWorkers('SIGHUP'),
  log: 'supervisord.log',
  reopen: signal('SIGUSR2'),
};

const rsyslog = {
  files: (directory, config) => ({
    'rsyslog.conf': lines(`global(workDirectory="${directory}" processInternalMessages="on")
      module(load="imuxsock" SysSock.Name="${directory}/log.sock")
      module(load="imtcp")
      input(type="imtcp" address="127.0.0.1" port="${PORT}")
      *.* action(type="omfile" file="${directory}/messages.log")
      ${config}`),
  }),
  command: (directory) => words(`rsyslogd -f ${directory}/rsyslog.conf -i ${directory}/pid`),
  request: () => [
    'sh',
    '-c',
    `logger --tcp --server 127.0.0.1 --port ${PORT} "served $$" &&
     for _ in $(seq 500); do grep -qs "served $$" messages.log && exit; sleep 0.01; done; exit 1`,
  ],
  load: () => [
    'sh',
    '-c',
    `(echo load; sleep 0.2) | logger --tcp --server 127.0.0.1 --port ${PORT}`,
  ],
  // SIGHUP only has it close its files.
  reload: logging('SIGHUP', 'messages.log', 'was HUPed'),
  log: 'messages.log',
  reopen: signal('SIGHUP'),
};

/** A master, and a program of its own for each job: logging, logins, each user's session. */
const dovecot = {
  files: (directory, config) => ({
    'dovecot.conf': lines(`base_dir = ${directory}/run
      state_dir = ${directory}/state
      log_path = ${directory}/dovecot.log
      protocols = imap
      listen = 127.0.0.1
      ssl = no
      disable_plaintext_auth = no
      mail_location = maildir:${directory}/mail/%u
      passdb {
        driver = static
        args = password=secret
      }
      userdb {
        driver = static
        args = uid=nobody gid=nogroup
      }
      service imap-login {
        inet_listener imap {
          port = ${PORT}
        }
      }
      ${config}`),
  }),
  prepare: (daemon) => daemon.output(words('install -d -o nobody mail')),
  command: (directory) => words(`dovecot -c ${directory}/dovecot.conf`),
  pidFile: 'run/master.pid',
  workers: 3,
  request: () => exchange('a LOGIN ann secret\r\nb SELECT INBOX\r\n', 'b OK'),
  load: () => lingering(dovecot.request()),
  reload: logging('SIGHUP', 'dovecot.log', 'SIGHUP received'),
  log: 'dovecot.log',
  reopen: signal('SIGUSR1'),
};

/** A master, a worker, and helpers that the worker starts: here the one that writes its log. */
const squid = {
  files: (directory, config) => ({
    'squid.conf': lines(`http_port 127.0.0.1:${PORT}
      pid_filename ${directory}/pid
      cache_log ${directory}/cache.log
      access_log daemon:${directory}/access.log
      logfile_rotate 2
      visible_hostname test
      dns_nameservers 127.0.0.1
      pinger_enable off
      shutdown_lifetime 0 seconds
      http_access allow all
      ${config}`),
  }),
  command: (directory) => words(`squid -f ${directory}/squid.conf`),
  workers: 1,
  request: () =>
    exchange(
      'GET http://test:8080/squid-internal-mgr/info HTTP/1.1\r\nHost: test\r\n\r\n',
      '^HTTP/1.1 200',
    ),
  load: () => lingering(squid.request()),
  reload: logging('SIGHUP', 'cache.log', 'Accepting HTTP'),
  log: 'cache.log',
  // Its master keeps the old file open.
  rotate(daemon) {
    daemon.kill(daemon.pid, 'SIGUSR1');
    return () => [...daemon.targetsOf(daemon.pid).values()].includes(daemon.path('cache.log.0'));
  },
};

const CATALOGUE = {
  nginx,
  redis,
  sshd,
  haproxy,
  postgresql,
  gunicorn,
  'php-fpm': phpFpm,
  supervisord,
  rsyslog,
  dovecot,
  squid,
};

module.exports = { AS_POSTGRES, CATALOGUE, postgresProgram, psql };
