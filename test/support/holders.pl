# The ways of holding a file or an address that the tests of `who` use. See holders.js.
use Fcntl qw(:DEFAULT :flock);
use Socket qw(:DEFAULT inet_pton IPPROTO_IPV6 IPV6_V6ONLY);

our @kept;
our %FCNTL = (posix => F_SETLK, posix_wait => F_SETLKW, ofd => 37, ofd_wait => 38, lease => 1024);

sub must { $_[0] or die(((grep { $!{$_} } sort keys %!)[0] // 'failed') . "\n") }

sub call {
  my ($name, @arguments) = @_;
  require 'syscall.ph';
  my $result = syscall(&{"SYS_$name"}(), @arguments);
  must $result != -1;
  $result;
}

sub opened {
  my ($path, $flags) = @_;
  must sysopen my $file, $path, $flags // O_RDWR | O_CREAT;
  push @kept, $file;
  $file;
}

sub record_lock {
  my ($file, $how, $type, $start) = @_;
  my $range = pack 's s x4 q q i x4', $type, 0, $start // 0, 1, 0;
  must fcntl $file, $FCNTL{$how}, $range;
}

sub address {
  my ($host, $port) = @_;
  return (AF_UNIX, pack_sockaddr_un($host)) if !$port;
  return (AF_INET6, pack_sockaddr_in6($port, inet_pton(AF_INET6, $host))) if $host =~ /:/;
  (AF_INET, pack_sockaddr_in($port, inet_aton($host)));
}

# Without a port, it is a Unix socket. Options: udp, protocol, only6, shared.
sub bound {
  my ($host, $port, %options) = @_;
  my ($family, $address) = address($host, $port);
  must socket my $socket, $family, $options{udp} ? SOCK_DGRAM : SOCK_STREAM, $options{protocol} // 0;
  must setsockopt $socket, IPPROTO_IPV6, IPV6_V6ONLY, 1 if $options{only6};
  must setsockopt $socket, SOL_SOCKET, SO_REUSEADDR, 1 if $options{shared};
  must bind $socket, $address;
  push @kept, $socket;
  $socket;
}

sub listening { my $socket = &bound; must listen $socket, 5; $socket }

sub connected {
  my ($host, $port, $socket) = @_;
  my ($family, $address) = address($host, $port);
  must socket $socket, $family, SOCK_STREAM, 0 if !$socket;
  must connect $socket, $address;
  push @kept, $socket;
  $socket;
}

sub accepted { must accept my $socket, $_[0]; push @kept, $socket; $socket }

# Each of the next three leaves the file open, and on no descriptor.
sub mapped { my ($file) = @_; call 'mmap', 0, 1, 1, 1, fileno $file, 0; close $file }

sub sent {
  my ($file) = @_;
  must socketpair my $near, my $far, AF_UNIX, SOCK_STREAM, 0;
  push @kept, $near, $far;
  my $byte = 'x';
  my $vector = pack 'P L!', $byte, 1;
  my $rights = pack 'L! i i i x4', 20, SOL_SOCKET, SCM_RIGHTS, fileno $file;
  call 'sendmsg', fileno $near, pack('x16 P L! P L! x8', $vector, 1, $rights, 24), 0;
  close $file;
}

sub registered {
  my ($file) = @_;
  call 'io_uring_register', call('io_uring_setup', 1, "\0" x 120), 2, pack('i', fileno $file), 1;
  close $file;
}

# Runs a job in a thread that has left the others' descriptors (0x400) or directories (0x200).
sub in_thread {
  my ($flags, $job) = @_;
  require threads;
  pipe my $done, my $tell;
  threads->create(sub { call 'unshare', $flags; $job->(); syswrite $tell, 1; sleep })->detach;
  sysread $done, my $byte, 1;
}

1;
