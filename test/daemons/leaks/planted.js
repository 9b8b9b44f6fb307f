/**
 * A user's code on real libraries. Each case does its work, and returns the step whose omission is
 * the leak. Run as `node planted.js NAME`, it fails unless the leak is charged to the line that
 * ends in `// guilty`, and the case with that step passes 20 times in a row.
 */
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const http = require('node:http');
const { Worker } = require('node:worker_threads');
const { assertNoLeaks } = require('fdmode/audit');
const { assertGuilty, leaksOf } = require('../../support/leak-cases');
const { scratchFile } = require('../../support/scratch');
const { PORT } = require('../support/clients');

const CLEAN_RUNS = 20;
const OPTIONS = { ignore: (leak) => leak.pooled };
const LARGE_BODY = Buffer.alloc(16 << 20);
const host = '127.0.0.1';
const drain = (stream) => () => once(stream.resume(), 'end');

/** Those on HTTP first make an innocent request, whose connection the guilty one may reuse. */
const CASES = {
  async fetch(url) {
    await (await fetch(url)).text();
    const response = await fetch(`${url}/large`); // guilty
    return () => response.arrayBuffer();
  },
  async 'http.get'(url) {
    await drain((await once(http.get(url), 'response'))[0])();
    const [response] = await once(http.get(`${url}/large`), 'response'); // guilty
    return drain(response);
  },
  async axios(url) {
    const axios = require('axios').create({ proxy: false });
    await axios.get(url);
    const { data } = await axios.get(`${url}/large`, { responseType: 'stream' }); // guilty
    return drain(data);
  },
  async 'an undici Agent for each request'(url) {
    const { Agent, request } = require('undici');
    const agents = [new Agent(), new Agent()];
    for (const dispatcher of agents) await (await request(url, { dispatcher })).body.text(); // guilty
    return () => Promise.all(agents.map((agent) => agent.close()));
  },
  async ws(url) {
    const { WebSocket } = require('ws');
    const socket = new WebSocket(url); // guilty
    await once(socket, 'open');
    return () => socket.close();
  },
  async pg() {
    const { Client } = require('pg');
    const client = new Client({ host, port: PORT, user: 'postgres' });
    await client.connect(); // guilty
    await client.query('select 1');
    return () => client.end();
  },
  async ioredis() {
    const Redis = require('ioredis');
    const redis = new Redis({ host, port: PORT }); // guilty
    await redis.ping();
    return () => redis.quit();
  },
  async chokidar() {
    const { watch } = await import('chokidar');
    const watcher = watch(`${scratchFile('')}/..`); // guilty
    await once(watcher, 'ready');
    return () => watcher.close();
  },
  async 'tmp-promise'() {
    const tmp = require('tmp-promise');
    const { cleanup } = await tmp.file(); // guilty
    return cleanup;
  },
  async 'a child process'() {
    const child = spawn('cat'); // guilty
    await once(child, 'spawn');
    return () => once(child.stdin.end() && child, 'close');
  },
  async 'a Worker'() {
    const worker = new Worker('setInterval(() => {}, 1000)', { eval: true }); // guilty
    await once(worker, 'online');
    return () => worker.terminate();
  },
};

async function startServer() {
  const { WebSocketServer } = require('ws');
  const server = http.createServer(({ url }, response) =>
    response.end(url === '/large' ? LARGE_BODY : 'ok'),
  );
  new WebSocketServer({ server });
  await once(server.listen(0, host), 'listening');
  return server.address().port;
}

async function main(name) {
  const port = await startServer();
  const work = () => CASES[name](`http://${host}:${port}`);
  async function plant() {
    let finish;
    const { leaks } = await leaksOf(assertNoLeaks(async () => (finish = await work()), OPTIONS));
    assertGuilty(leaks.filter(({ socket }) => socket?.local?.port !== port));
    await finish();
  }
  // Once while the library and its pools are new, and once when they are warm.
  await plant();
  for (let run = 0; run < CLEAN_RUNS; run++) {
    await assertNoLeaks(async () => (await work())(), OPTIONS);
  }
  await plant();
  console.log('done');
  process.exit();
}

if (require.main === module) void main(process.argv[2]);

module.exports = { NAMES: Object.keys(CASES) };
