const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const dgram = require('node:dgram');
const { once } = require('node:events');
const http = require('node:http');
const https = require('node:https');
const net = require('node:net');
const tls = require('node:tls');
const {
  checkWrite,
  fileno,
  fstat,
  inspect,
  isHandle,
  isReadable,
  isReadWrite,
  isWritable,
} = require('fdmode');
const { inChild } = require('../../support/spawn');
const { clientOptions, serverOptions } = require('../../support/tls');

const host = '127.0.0.1';

describe('sockets, servers and stdio as handles', () => {
  for (const [name, makeServer, connect] of [
    ['net', () => net.createServer(), (port) => net.connect(port, host)],
    ['HTTP', () => http.createServer(), (port) => net.connect(port, host)],
    [
      'TLS',
      () => tls.createServer(serverOptions),
      (port) => tls.connect(port, host, clientOptions),
    ],
    [
      'HTTPS',
      () => https.createServer(serverOptions),
      (port) => tls.connect(port, host, clientOptions),
    ],
  ]) {
    it(`follows a ${name} server and its client`, async () => {
      const server = makeServer();
      assert.equal(isHandle(server), false);
      await once(server.listen(0, host), 'listening');
      const { port } = server.address();
      assert.deepEqual(inspect(server).socket.local, { address: host, port });
      assert.deepEqual(checkWrite(server), { ok: false, reason: 'not-connected' });

      const client = connect(port);
      assert.deepEqual([isWritable(client), checkWrite(client).reason], [true, 'not-connected']);
      const [[accepted]] = await Promise.all([
        once(server, client.encrypted ? 'secureConnection' : 'connection'),
        once(client, client.encrypted ? 'secureConnect' : 'connect'),
      ]);
      assert.deepEqual([isReadWrite(client), checkWrite(client).ok], [true, true]);
      assert.equal(inspect(accepted).socket.peer.port, client.localPort);
      client.end();
      assert.deepEqual([isWritable(client), isReadable(client)], [false, true]);
      accepted.resume();
      await once(client.resume(), 'close');
      await new Promise((closed) => server.close(closed));
      assert.deepEqual([client, accepted, server].map(isHandle), [false, false, false]);
    });
  }

  it('answers an HTTP request and response from their own state', async () => {
    const server = http.createServer();
    await once(server.listen(0, host), 'listening');
    const request = http.get({ host, port: server.address().port, agent: false }, (reply) =>
      reply.resume(),
    );
    const [incoming, response] = await once(server, 'request');
    assert.deepEqual(
      [isReadable(incoming), isWritable(incoming), isWritable(response), fileno(response)],
      [true, false, true, undefined],
    );
    assert.deepEqual([isWritable(response.end()), isWritable(request)], [false, false]);
    await new Promise((closed) => server.close(closed));
  });

  it('follows a datagram socket', async () => {
    const socket = dgram.createSocket('udp4');
    assert.equal(isHandle(socket), false);
    await once(socket.bind(0, host), 'listening');
    assert.equal(inspect(socket).target, `udp ${host}:${socket.address().port}`);
    await once(socket.close(), 'close');
    assert.equal(isHandle(socket), false);
  });

  it("finds that a child's pipes are sockets", async () => {
    const child = spawn('cat');
    assert.deepEqual(
      [fstat(child.stdin).kind, isWritable(child.stdin), isReadable(child.stdout), isHandle(child)],
      ['socket', true, true, false],
    );
    child.stdin.end();
    await once(child, 'close');
  });

  for (const [kind, fds] of [
    ['file', ['0=open:create:in', '1=open:wronly+create:out']],
    ['pipe', ['0,1=pipe']],
    ['tty', ['3,0=pty', '1=dup:0']],
  ]) {
    it(`gives process.stdin and stdout their own numbers on a ${kind}`, () => {
      const found = inChild(
        ({ fdmode: { fileno, fstat, isReadable, isWritable } }) => {
          const { stdin, stdout, stderr } = process;
          return [
            [stdin, stdout, stderr].map(fileno),
            fstat(stdout).kind,
            isReadable(stdin),
            isWritable(stdout),
          ];
        },
        { fds },
      );
      assert.deepEqual(found, [[0, 1, 2], kind, true, true]);
    });
  }
});
