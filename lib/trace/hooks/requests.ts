/** HTTP requests. A pool lends one socket to many, and it is charged to the one that keeps it busy. */
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { heldBy, poolBehind } from '../../core/objects/node-internals';
import { prototypeOf } from '../builtins';
import type { DescriptorHold, Opening } from '../ledger';
import { SOCKET_FRAMES } from '../site';
import type { HookContext } from './context';

/** One request's use of a socket. It may have to wait for one. */
interface Loan {
  socket?: Socket;
}

const LOAN: DescriptorHold = {
  type: 'request',
  fdOf: ({ socket }: Loan) => (socket ? heldBy(socket) : -1),
  isOver: ({ socket }: Loan) => socket?.destroyed === true,
};

function beginLoan(context: HookContext): Loan {
  const loan = {};
  context.ledger.addOwner(loan, context.site(SOCKET_FRAMES), LOAN);
  context.ledger.deferred++;
  return loan;
}

/** Node 20 has no channel that speaks while the caller is on the stack, so the agent is patched. */
export function traceAgents(context: HookContext): void {
  const { ledger, patches } = context;
  const prototype = prototypeOf(context.builtins.http.Agent);
  const agents = new WeakMap<object, Opening>();

  // An agent's constructor listens for its own 'free'.
  patches.wrap(prototype, 'on', (on, agent, args) => {
    if (args[0] === 'free' && context.isChecking && !agents.has(agent)) {
      agents.set(agent, { serial: ++ledger.serial, site: context.site() });
    }
    return on.apply(agent, args);
  });

  patches.wrap(prototype, 'addRequest', (addRequest, agent, args) => {
    const loan = beginLoan(context);
    const request = args[0] as Partial<ClientRequest> | undefined;
    request?.once?.('socket', (socket: Socket) => {
      loan.socket = socket;
      ledger.pools.set(socket, { host: request.host, pool: agents.get(agent) });
      socket.once('free', () => ledger.removeOwner(loan));
    });
    return addRequest.apply(agent, args);
  });
}

interface FetchMessage {
  request: { upgrade?: unknown };
  socket: Socket;
  connectParams?: { host?: string };
}

/** Through the channels that Node documents for `fetch`. */
export function traceFetch(context: HookContext): void {
  const { ledger, patches } = context;
  const loans = new WeakMap<object, Loan>();
  const pools = new WeakMap<object, Opening>();

  patches.subscribe('undici:client:connected', ({ socket, connectParams }: FetchMessage) => {
    const pool = poolBehind(socket);
    if (pool && context.isChecking && !pools.has(pool)) {
      pools.set(pool, { serial: ++ledger.serial, site: ledger.siteOf(socket) });
    }
    ledger.pools.set(socket, { host: connectParams?.host, pool: pool && pools.get(pool) });
  });

  patches.subscribe('undici:request:create', ({ request }: FetchMessage) => {
    loans.set(request, beginLoan(context));
  });

  patches.subscribe('undici:client:sendHeaders', ({ request, socket }: FetchMessage) => {
    const loan = loans.get(request);
    if (!loan) return;
    loan.socket = socket;
    // An upgraded socket outlives its request, so it must keep the loan from the collector.
    if (request.upgrade) loans.set(socket, loan);
  });

  function endLoan({ request }: FetchMessage): void {
    const loan = loans.get(request);
    if (loan) ledger.removeOwner(loan);
  }
  patches.subscribe('undici:request:error', endLoan);
  patches.subscribe('undici:request:trailers', (message: FetchMessage) => {
    if (!message.request.upgrade) endLoan(message);
  });
}
