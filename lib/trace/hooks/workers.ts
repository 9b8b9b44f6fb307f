/** Worker threads, each of which holds the descriptors of an event loop. */
import { Worker } from 'node:worker_threads';
import { prototypeOf } from '../builtins';
import type { HookContext } from './context';

export function traceWorkers(context: HookContext): void {
  const { ledger, patches, shortages } = context;
  const { errorMonitor } = context.builtins.events;
  const starting = new Set<Worker>();

  patches.subscribe('worker_threads', ({ worker }: { worker: Worker }) => {
    // Node's own thread, for module hooks.
    if (worker.constructor.name === 'InternalWorker') return;
    ledger.addOwner(worker, context.site(), {
      type: 'worker',
      isOver: (owner) => (owner as Worker).threadId < 0,
    });
    ledger.deferred++;
    ledger.jobs.add(worker);
    starting.add(worker);
    function onStarted(): void {
      starting.delete(worker);
      ledger.jobs.delete(worker);
    }
    worker.once('online', onStarted).once('exit', onStarted);
    worker.on(errorMonitor, (error) => shortages.workerFailed(error, starting.size));
  });

  // A thread takes a while to stop, and tests seldom wait for that.
  patches.wrap(prototypeOf(Worker), 'terminate', (terminate, owner, args) => {
    const worker = owner as Worker;
    if (worker.threadId > 0 && context.isChecking) {
      const stopping = {};
      ledger.jobs.add(stopping);
      worker.once('exit', () => ledger.jobs.delete(stopping));
    }
    return terminate.apply(worker, args);
  });
}
