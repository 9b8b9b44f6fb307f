/** Makes one entry of the UDP sockets that a resolver or a client binds to any free port. */
import {
  type Candidate,
  type DescriptorPattern,
  hasEphemeralPort,
  ipOf,
  protocolOf,
} from './matcher';

function localOf({ descriptor }: Candidate): ReturnType<typeof ipOf> {
  return ipOf(descriptor.kind === 'socket' ? descriptor.socket.local : null);
}

/** A TCP listener is left out: two on high ports are more often configured than chosen. */
export function mayHaveChosenPort(candidate: Candidate): boolean {
  const { descriptor } = candidate;
  if (descriptor.kind !== 'socket' || descriptor.socket.peer) return false;
  return protocolOf(descriptor.socket) === 'udp' && hasEphemeralPort(candidate) === true;
}

/** It pins what they all share. */
export function ephemeralPattern(sockets: Candidate[]): DescriptorPattern {
  const [address, ...otherAddresses] = new Set(sockets.map((one) => localOf(one).address));
  return {
    protocol: 'udp',
    ephemeralPort: true,
    ...(otherAddresses.length === 0 && { address }),
    ...(sockets.every(({ descriptor }) => descriptor.cloexec) && { cloexec: true }),
  };
}

/** One such port may be configured. Two or more are taken for the kernel's choice. */
export function chosenPortsPattern(candidates: Candidate[]): DescriptorPattern | undefined {
  const sockets = candidates.filter(mayHaveChosenPort);
  const ports = new Set(sockets.map((one) => localOf(one).port));
  return ports.size > 1 ? ephemeralPattern(sockets) : undefined;
}
