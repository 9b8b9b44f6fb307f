/** TCP, UDP and Unix sockets, and children's pipes. */
import type { ChildProcess } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { heldBy, heldByDatagramSocket } from '../../core/objects/node-internals';
import { prototypeOf } from '../builtins';
import type { DescriptorHold } from '../ledger';
import { SOCKET_FRAMES } from '../site';
import type { HookContext } from './context';
import { nodeBinding } from './node-bindings';

const SOCKET: DescriptorHold = {
  type: 'descriptor',
  fdOf: heldBy,
  isOver: (socket) => (socket as Socket).destroyed,
};

// These two look the same when closed as before they open, so only the collector ends them.
const SERVER: DescriptorHold = { type: 'descriptor', fdOf: heldBy, isOver: () => false };
const DATAGRAM_SOCKET: DescriptorHold = { ...SERVER, fdOf: heldByDatagramSocket };

const fdOfChannel = (child: object): number =>
  ((child as ChildProcess).channel as { fd?: number } | null | undefined)?.fd ?? -1;

const IPC_CHANNEL: DescriptorHold = {
  type: 'descriptor',
  fdOf: fdOfChannel,
  isOver: (child) => fdOfChannel(child) < 0,
};

const fdOfHandle = (handle: object): number => (handle as { fd: number }).fd;

const BOUND: DescriptorHold = {
  type: 'bound',
  fdOf: fdOfHandle,
  isOver: (handle) => fdOfHandle(handle) < 0,
};

export function traceSockets(context: HookContext): void {
  const { ledger, patches } = context;
  const { dgram, events, net } = context.builtins;
  const onError = (error: unknown): void => context.shortages.failed(error);

  // The descriptor may come only after a name is looked up, so the object is noted, not a number.
  function traceMethod(prototype: object | undefined, name: string, hold: DescriptorHold): void {
    patches.wrap(prototype, name, (original, owner, args) => {
      const result = original.apply(owner, args);
      if (context.shortages.reporter && !ledger.siteOf(owner)) {
        (owner as EventEmitter).on(events.errorMonitor, onError);
      }
      ledger.addOwner(owner, context.site(SOCKET_FRAMES), hold);
      if (hold.fdOf(owner) < 0) ledger.deferred++;
      return result;
    });
  }
  traceMethod(prototypeOf(net.Socket), 'connect', SOCKET);
  traceMethod(prototypeOf(net.Server), 'listen', SERVER);
  traceMethod(prototypeOf(dgram.Socket), 'bind', DATAGRAM_SOCKET);

  patches.subscribe('net.server.socket', ({ socket }: { socket: Socket & { server: Server } }) => {
    ledger.addOwner(socket, ledger.siteOf(socket.server), SOCKET);
    context.shortages.accepted(heldBy(socket));
  });
}

/** `net.BoundSocket` binds in its constructor, and calls nothing public on the way. */
export function traceBoundSockets(context: HookContext): void {
  const { ledger, patches } = context;
  if (!('BoundSocket' in context.builtins.net)) return;
  for (const Handle of [nodeBinding('tcp_wrap')?.TCP, nodeBinding('pipe_wrap')?.Pipe]) {
    for (const name of ['bind', 'bind6']) {
      patches.wrap(Handle?.prototype, name, (bind, handle, args) => {
        const status = bind.apply(handle, args);
        if (status) context.shortages.failed(status);
        else ledger.addOwner(handle, context.site(), BOUND);
        return status;
      });
    }
  }
}

export function traceChildren(context: HookContext): void {
  const { ledger, patches } = context;
  const { childProcess } = context.builtins;

  patches.wrap(prototypeOf(childProcess.ChildProcess), 'spawn', (spawn, owner, args) => {
    const status = spawn.apply(owner, args);
    context.shortages.failed(status);
    const child = owner as ChildProcess;
    const site = context.site();
    for (const pipe of child.stdio ?? []) if (pipe) ledger.addOwner(pipe, site, SOCKET);
    if (child.channel) ledger.addOwner(child, site, IPC_CHANNEL);
    return status;
  });

  patches.wrap(nodeBinding('spawn_sync'), 'spawn', (spawn, self, args) => {
    const result = spawn.apply(self, args) as { error?: number };
    context.shortages.failed(result.error);
    return result;
  });
}
