/** Commands that make one request of a daemon on loopback, and fail unless it is served. */
const PORT = 8080;

const EXCHANGE = `my ($request, $answer, $path, $got) = @ARGV;
  alarm 20;
  my $socket = $path ? IO::Socket::UNIX->new($path) : IO::Socket::INET->new("127.0.0.1:${PORT}");
  $socket or die "connect: $!\\n";
  print $socket pack "H*", $request;
  sysread $socket, $got, 4096, length $got or die "got: $got\\n" until $got =~ $answer;
  select undef, undef, undef, $ENV{LINGER} // 0;`;

/** Sends the bytes to the port or a Unix socket, and reads until the answer matches a pattern. */
function exchange(bytes, answer, path = '') {
  const hex = Buffer.from(bytes).toString('hex');
  return ['perl', '-MIO::Socket', '-e', EXCHANGE, hex, answer, path];
}

/** The same client, which then keeps its connection for a moment. */
const lingering = (client) => ['env', 'LINGER=0.2', ...client];

const http = () => exchange('GET / HTTP/1.1\r\nHost: test\r\n\r\n', 'served');

function fastCgi(script) {
  const [BEGIN, PARAMS, STDIN] = [1, 4, 5];
  const record = (type, body = []) => [1, type, 0, 1, 0, body.length, 0, 0, ...body];
  const pair = (name, value) => [name.length, value.length, ...Buffer.from(name + value)];
  const records = [
    record(BEGIN, [0, 1, 0, 0, 0, 0, 0, 0]),
    record(PARAMS, [...pair('SCRIPT_FILENAME', script), ...pair('REQUEST_METHOD', 'GET')]),
    record(PARAMS),
    record(STDIN),
  ];
  return exchange(records.flat(), 'served');
}

module.exports = { PORT, exchange, fastCgi, http, lingering };
