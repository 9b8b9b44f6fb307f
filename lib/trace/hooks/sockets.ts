/** TCP, UDP and Unix sockets, and children's pipes. */
import type { ChildProcess } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import type { Server, Socket } from 'node:net';
import { heldBy, heldByDatagramSocket } from '../../core/objects/node-internals';
import type { Hold } from '../ledger';
import type { HookContext } from './context';
import { nodeBinding } from './node-bindings';

type DescriptorHold = Extract<Hold, { type: 'descriptor' }>;

/** `fetch` connects some 40 frames below its caller. */
const SOCKET_FRAMES = 64;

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

// Loaded when tracing starts, to keep them out of the load time of fdmode/audit.
/* eslint-disable @typescript-eslint/no-require-imports */
const loadModules = () =>
  ({
    childProcess: require('node:child_process') as typeof import('node:child_process'),
    channels: require('node:diagnostics_channel') as typeof import('node:diagnostics_channel'),
    dgram: require('node:dgram') as typeof import('node:dgram'),
    events: require('node:events') as typeof import('node:events'),
    net: require('node:net') as typeof import('node:net'),
  }) as const;
/* eslint-enable @typescript-eslint/no-require-imports */

/** A test may have replaced a module with less than the whole of it. */
const prototypeOf = (Class: { prototype: object } | undefined): object | undefined =>
  Class?.prototype;

export function traceSockets(context: HookContext): void {
  const { ledger, patches } = context;
  const { channels, dgram, events, net } = loadModules();
  const onError = (error: unknown): void => context.failed(error);

  // The descriptor may come only after a name is looked up, so the object is noted, not a number.
  function traceMethod(prototype: object | undefined, name: string, hold: DescriptorHold): void {
    patches.wrap(prototype, name, (original, owner, args) => {
      const result = original.apply(owner, args);
      if (context.onExhausted && !ledger.siteOf(owner)) {
        (owner as EventEmitter).on(events.errorMonitor, onError);
      }
      ledger.addOwner(owner, new context.Site(SOCKET_FRAMES), hold);
      if (hold.fdOf(owner) < 0) ledger.deferred++;
      return result;
    });
  }
  traceMethod(prototypeOf(net.Socket), 'connect', SOCKET);
  traceMethod(prototypeOf(net.Server), 'listen', SERVER);
  traceMethod(prototypeOf(dgram.Socket), 'bind', DATAGRAM_SOCKET);

  function onAccept(message: unknown): void {
    const { socket } = message as { socket: Socket & { server: Server } };
    ledger.addOwner(socket, ledger.siteOf(socket.server), SOCKET);
    context.accepted(heldBy(socket));
  }
  const accepts = channels.channel('net.server.socket');
  accepts.subscribe(onAccept);
  patches.onUndo(() => accepts.unsubscribe(onAccept));
}

export function traceChildren(context: HookContext): void {
  const { ledger, patches } = context;
  const { childProcess } = loadModules();

  patches.wrap(prototypeOf(childProcess.ChildProcess), 'spawn', (spawn, owner, args) => {
    const status = spawn.apply(owner, args);
    context.failed(status);
    const child = owner as ChildProcess;
    const site = new context.Site();
    for (const pipe of child.stdio ?? []) if (pipe) ledger.addOwner(pipe, site, SOCKET);
    if (child.channel) ledger.addOwner(child, site, IPC_CHANNEL);
    return status;
  });

  patches.wrap(nodeBinding('spawn_sync'), 'spawn', (spawn, self, args) => {
    const result = spawn.apply(self, args) as { error?: number };
    context.failed(result.error);
    return result;
  });
}
