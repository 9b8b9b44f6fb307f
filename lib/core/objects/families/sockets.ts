/** Servers, bound sockets and datagram sockets. On Windows none has a descriptor. */
import type { Socket as DatagramSocket } from 'node:dgram';
import type { Server } from 'node:net';
import { heldBy, heldByDatagramSocket, isHeldByPrimary } from '../node-internals';
import { closedState, type HandleState, openState } from '../state';
import { hasMethod, type Shape } from './shape';

export function isServer(value: Shape): boolean {
  return hasMethod(value, 'listen') && hasMethod(value, 'getConnections');
}

export function serverState(server: Server): HandleState {
  if (!server.listening) return closedState();
  const state = openState(heldBy(server));
  state.unconnected = true;
  if (isHeldByPrimary(server)) {
    state.whyNoDescriptor =
      "the cluster's primary holds the socket, and hands connections to this worker. Ask in the " +
      'primary, or set cluster.schedulingPolicy to SCHED_NONE';
  }
  return state;
}

/** `net.BoundSocket`, whose `fd` is a method. */
export function isBoundSocket(value: Shape): boolean {
  return hasMethod(value, 'fd') && hasMethod(value, 'address');
}

export function boundSocketState(socket: { fd(): number }): HandleState {
  try {
    return { ...openState(socket.fd()), unconnected: true };
  } catch {
    // It has been closed, or a server or a socket has adopted it.
    return closedState();
  }
}

export function isDatagramSocket(value: Shape): boolean {
  return hasMethod(value, 'addMembership');
}

export function datagramState(socket: DatagramSocket): HandleState {
  const fd = heldByDatagramSocket(socket);
  try {
    // This throws unless it is bound.
    if (fd < 0) socket.address();
  } catch {
    return closedState();
  }
  return openState(fd);
}
