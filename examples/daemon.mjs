// A socket-activated daemon that refuses to start with descriptors that it did not expect:
//
//   systemd-socket-activate -l 127.0.0.1:8080 --fdname=http node examples/daemon.mjs
//   curl http://127.0.0.1:8080/
import http from 'node:http';
import { assertPolicy, listenFds, sealInherited } from 'fdmode/audit';

assertPolicy({ require: [{ name: 'http', kind: 'socket' }] });
sealInherited();

for (const { fd, name, target } of listenFds({ unsetEnv: true })) {
  http
    .createServer((_request, response) => response.end(`${fd} ${name} ${target}\n`))
    .listen({ fd });
}
