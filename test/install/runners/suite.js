/** A user's suite, for the docs' recipes. Each runner passes its own `describe`, `it` and hooks. */
const fs = require('node:fs');
const { once } = require('node:events');
const http = require('node:http');

function defineSuite({ describe, it, afterEach }) {
  const server = http.createServer((request, response) => response.end('ok'));
  const listening = once(server.listen(0, '127.0.0.1').unref(), 'listening');

  describe('a suite', () => {
    const toClose = [];
    afterEach(() => toClose.splice(0).forEach((fd) => fs.closeSync(fd)));

    it('is clean', () => listening);
    it('leaks', () => void fs.createReadStream('/dev/zero')); // guilty
    it('throws', () => void JSON.parse('its own error'));
    it('fetches', async () =>
      void (await (await fetch(`http://127.0.0.1:${server.address().port}`)).text()));
    it('closes in a hook', () => void toClose.push(fs.openSync('/dev/null')));
    it('comes last', () => fs.promises.readFile(__filename));
  });
}

module.exports = { defineSuite };
