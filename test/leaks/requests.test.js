const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { assertNoLeaks } = require('fdmode/audit');
const { assertGuilty, leaksOf, withSetting } = require('../support/leak-cases');

const IGNORING_POOLED = { ignore: (leak) => leak.pooled };
const BRIEFLY = { ...IGNORING_POOLED, settleMs: 20 };

const withServer = (test) => () => withSetting(({ port }) => test(`http://127.0.0.1:${port}`));
const clientEnds = (leaks, url) =>
  leaks.filter(({ socket }) => url.endsWith(`:${socket.peer.port}`));
const newAgent = (options) => new http.Agent({ keepAlive: true, ...options });

async function read(url, agent) {
  const [response] = await once(http.get(url, { agent }), 'response');
  await once(response.resume(), 'end');
}

/** Leaves one idle connection. The check waits until the pool has taken it back. */
const warmUp = (request) => assertNoLeaks(request, IGNORING_POOLED);
const fetchText = async (url) => (await fetch(url)).text();

describe('a leak check on HTTP requests', () => {
  // Each is kept, or the collector would cancel its body.
  const responses = [];
  const CLIENTS = {
    fetch: {
      read: fetchText,
      async leaveUnread(url) {
        responses.push(await fetch(`${url}/endless`)); // guilty
      },
    },
    'http.get': {
      read,
      async leaveUnread(url) {
        await once(http.get(url), 'response'); // guilty
      },
    },
    'an http.request that is never ended': {
      read,
      async leaveUnread(url) {
        http.request(url).on('error', () => {}); // guilty
      },
    },
  };

  for (const [name, client] of Object.entries(CLIENTS)) {
    it(
      `finds a connection that was idle and is now busy: ${name}`,
      withServer(async (url) => {
        await warmUp(() => client.read(url));
        const { leaks } = await leaksOf(assertNoLeaks(() => client.leaveUnread(url), BRIEFLY));
        assert.equal(leaks.length, 1);
        assertGuilty(leaks);
      }),
    );

    it(
      `blames the latest request, and not the one that connected: ${name}`,
      withServer(async (url) => {
        async function both() {
          await warmUp(() => client.read(url));
          await client.leaveUnread(url);
        }
        const leaks = clientEnds((await leaksOf(assertNoLeaks(both, BRIEFLY))).leaks, url);
        assert.equal(leaks.length, 1);
        assertGuilty(leaks);
      }),
    );

    it(
      `passes an earlier connection that is idle again, or busy as it was: ${name}`,
      withServer(async (url) => {
        await leaksOf(assertNoLeaks(() => client.leaveUnread(url), BRIEFLY));
        await warmUp(() => client.read(url));
        await assertNoLeaks(() => client.read(url));
      }),
    );
  }

  it(
    'blames a request that waited for its socket',
    withServer(async (url) => {
      const agent = newAgent({ maxSockets: 1 });
      async function queue() {
        const first = read(url, agent);
        await once(http.get(url, { agent }), 'response'); // guilty
        await first;
      }
      assertGuilty(clientEnds((await leaksOf(assertNoLeaks(queue, BRIEFLY))).leaks, url));
    }),
  );

  for (const [how, run] of [
    ['in turn', async (request) => [await request(), await request()]],
    ['at once', (request) => Promise.all([request(), request()])],
  ]) {
    it(
      `does not call it pooled when each request makes an agent, ${how}`,
      withServer(async (url) => {
        const checking = assertNoLeaks(() => run(() => read(url, newAgent())), BRIEFLY);
        const { leaks, message } = await leaksOf(checking);
        assert.equal(clientEnds(leaks, url).length, 2);
        assert.match(message, /Several agents from \S+requests\.test\.js:\d+:\d+ .* Share one/);
        assert.doesNotMatch(message, /ignore/);
      }),
    );
  }

  it(
    "does not call it pooled when each request makes one of undici's clients",
    withServer(async (url) => {
      const { Client } = require('undici');
      const get = async () =>
        (await new Client(url).request({ path: '/', method: 'GET' })).body.text();
      const { leaks } = await leaksOf(assertNoLeaks(() => twice(get), BRIEFLY));
      assert.equal(clientEnds(leaks, url).length, 2);
    }),
  );

  const twice = (request) => Promise.all([request(), request()]);
  for (const [name, use] of Object.entries({
    'one agent that is made on first use'(url) {
      let agent;
      return warmUp(() => twice(() => read(url, (agent ??= newAgent()))));
    },
    'agents from two lines'(url) {
      const other = () => new http.Agent({ keepAlive: true });
      return warmUp(() => Promise.all([read(url, newAgent()), read(url, other())]));
    },
    'agents from one line that were made before the check'(url) {
      const agents = [newAgent(), newAgent()];
      return warmUp(() => Promise.all(agents.map((agent) => read(url, agent))));
    },
    'an agent for each server': (url) =>
      withServer((second) =>
        warmUp(() => Promise.all([url, second].map((each) => read(each, newAgent())))),
      )(),
    'fetches of one server by two names': (url) =>
      warmUp(() => Promise.all([url, url.replace('127.0.0.1', 'localhost')].map(fetchText))),
    'an agent for each name of one server': (url) =>
      warmUp(() =>
        Promise.all(
          [url, url.replace('127.0.0.1', 'localhost')].map((each) =>
            read(each, newAgent({ family: 4 })),
          ),
        ),
      ),
    'fetches at once': (url) => warmUp(() => twice(() => fetchText(url))),
  })) {
    it(`calls it pooled with ${name}`, withServer(use));
  }
});
