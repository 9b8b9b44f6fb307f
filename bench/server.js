/** A loaded HTTP server, to compare with itself under a tracer. */
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { env, inNode, project } = require('./measure');

const WARM_UP_REQUESTS = 10_000;

/** Streams a file of 16 KiB for each request, until its input ends. */
function serve() {
  const fs = require('node:fs');
  fs.writeFileSync(`served${process.pid}`, 'x'.repeat(16 << 10));
  const server = require('node:http').createServer((request, response) =>
    fs.createReadStream(`served${process.pid}`).pipe(response),
  );
  server.listen(0, '127.0.0.1', () => console.log(`${server.address().port}`));
  process.stdin.on('end', () => process.exit()).resume();
}

/** `node` is the command that starts Node. */
async function startServer([program, ...args]) {
  const child = spawn(program, [...args, '-e', `(${serve})()`], {
    cwd: project,
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const port = Number((await once(child.stdout, 'data'))[0]);
  const server = {
    rate: (count) => inNode(requestRate, [port, count]),
    stop: () => child.stdin.end(),
  };
  server.rate(WARM_UP_REQUESTS);
  return server;
}

/** Requests a second, over 16 kept-alive connections. It is bare, so that the server is the limit. */
async function requestRate(port, count) {
  const start = performance.now();
  let sent = 0;
  const connections = Array.from({ length: 16 }, () => {
    const socket = require('node:net').connect(port, '127.0.0.1');
    const next = () =>
      sent++ < count ? socket.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n') : socket.end();
    socket.on('data', (bytes) => bytes.subarray(-5).toString() === '0\r\n\r\n' && next());
    next();
    return require('node:events').once(socket, 'close');
  });
  await Promise.all(connections);
  return (1000 * count) / (performance.now() - start);
}

/** The comparison of a plain server with one that the command `node` starts. */
function serverKeeps(least, title, name, node) {
  return {
    title,
    unit: 'requests/s',
    rounds: 41,
    async prepare() {
      const servers = [await startServer([process.execPath]), await startServer(node)];
      return { servers, stop: () => servers.forEach(({ stop }) => stop()) };
    },
    contenders: {
      plain: ({ servers }) => servers[0].rate(2000),
      [name]: ({ servers }) => servers[1].rate(2000),
    },
    ratios: [{ of: name, to: 'plain', least }],
  };
}

module.exports = { serverKeeps };
