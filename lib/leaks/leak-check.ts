/** One leak check, from its first look at the table to its verdict. */
import { isMainThread } from 'node:worker_threads';
import { activeRequests } from '../core/objects/node-internals';
import type { ListedDescriptor } from '../process/listed';
import { attribute, type Attribution, type Traced } from '../trace/attribution';
import { nodeBinding } from '../trace/hooks/node-bindings';
import { Tracer } from '../trace/tracer';
import { DirectoryHandles } from './directory-handles';
import { watchEarlierOpens } from './earlier-opens';
import { type Leak, leakError } from './leak';
import { findPooled } from './pooled';
import { settle } from './settling';

export interface LeakCheckSettings {
  list: () => ListedDescriptor[];
  /** The rows of `after` that `before` did not have. */
  openedBetween: (before: ListedDescriptor[], after: ListedDescriptor[]) => ListedDescriptor[];
  isIgnored: (leak: Leak) => boolean;
  settleMs: number;
}

/**
 * Whether it counts even if the first table had the same file at the same number. That one may
 * have been another thread's, about to close, or a connection that was idle and is now busy.
 * But `dup2` may put a descriptor back, and a socket object may adopt one.
 */
function isCertainlyNew({ row, opening }: Traced<ListedDescriptor>): boolean {
  if ('replaces' in opening) return !opening.replaces;
  return row.kind !== 'socket' || opening.hold.type === 'request';
}

const isOpenedDirectory = ({ opening }: Traced<ListedDescriptor>): boolean =>
  'hold' in opening && opening.hold.type === 'directory';

const isWorker = ({ opening }: Traced<ListedDescriptor>): boolean =>
  'hold' in opening && opening.hold.type === 'worker';

export class LeakCheck {
  private readonly before: ListedDescriptor[];
  private readonly earlierRequests: WeakSet<object>;
  private readonly isEarlierOpen: (row: ListedDescriptor) => boolean;
  private readonly tracer: Tracer;
  private readonly since: number;
  private readonly deferredBefore: number;
  private readonly directories: DirectoryHandles;
  private readonly poolsMadeAt = new WeakMap<Leak, string>();

  /** Starts tracing. Exactly one of `finishNow`, `finish` and `abandon` must follow. */
  constructor(private readonly settings: LeakCheckSettings) {
    this.before = settings.list();
    this.tracer = Tracer.acquire();
    this.tracer.beginCheck();
    this.since = this.tracer.ledger.serial;
    this.deferredBefore = this.tracer.ledger.deferred;
    const requests = this.requestsUnderWay();
    this.earlierRequests = new WeakSet(requests);
    this.isEarlierOpen = watchEarlierOpens(requests);
    this.directories = new DirectoryHandles(this.tracer.builtins.asyncHooks);
  }

  /** Whether an open was begun that does not complete within the call that begins it. */
  get hasDeferredOpens(): boolean {
    return this.tracer.ledger.deferred > this.deferredBefore;
  }

  finishNow(): void {
    try {
      const isWorkerStarting = [...this.tracer.ledger.owners].some(
        ({ serial, hold }) => serial > this.since && hold.type === 'worker',
      );
      this.refuse(this.findLeaks(isWorkerStarting));
    } finally {
      this.abandon();
    }
  }

  async finish(): Promise<void> {
    try {
      const isBusy = (): boolean =>
        this.requestsUnderWay().some((request) => !this.earlierRequests.has(request));
      this.refuse(await settle(() => this.findLeaks(), isBusy, this.settings.settleMs));
    } finally {
      this.abandon();
    }
  }

  abandon(): void {
    this.directories.stop();
    this.tracer.endCheck();
    this.tracer.release();
  }

  private requestsUnderWay(): object[] {
    return [...activeRequests(), ...this.tracer.ledger.jobs];
  }

  /** A worker that is starting may not have its loop yet, and reads files of its own, unseen. */
  private findLeaks(isWorkerStarting = false): Leak[] {
    const rows = this.settings.list().filter(({ origin }) => origin !== 'stdio');
    const fresh = new Set(this.settings.openedBetween(this.before, rows));
    const found = attribute(this.tracer.ledger, rows, this.since, fresh);
    const poolingOf = findPooled(found.traced, this.tracer.ledger, this.since);
    const toLeak = (row: ListedDescriptor, stack: string | null): Leak => {
      const { pooled = false, poolsMadeAt } = poolingOf(row) ?? {};
      const leak = Object.assign(row, { stack, pooled });
      if (poolsMadeAt) this.poolsMadeAt.set(leak, poolsMadeAt);
      return leak;
    };

    const traced = found.traced
      .filter((entry) => !(isWorkerStarting && isWorker(entry)))
      .filter((entry) => fresh.has(entry.row) || isCertainlyNew(entry))
      .map(({ row, opening }) => toLeak(row, opening.site?.read()?.stack ?? null));
    const untraced = isWorkerStarting ? [] : this.ownUntraced(found, fresh);
    return [...traced, ...untraced.map((row) => toLeak(row, null))]
      .filter((leak) => !this.settings.isIgnored(leak))
      .sort((a, b) => a.fd - b.fd);
  }

  /**
   * All threads share one table, so a check in a worker reports only what that worker is known to
   * hold.
   */
  private ownUntraced(
    { traced, untraced }: Attribution<ListedDescriptor>,
    fresh: ReadonlySet<ListedDescriptor>,
  ): ListedDescriptor[] {
    const opened = untraced.filter((row) => row.origin === 'opened' && !this.isEarlierOpen(row));
    const cannotTrace = nodeBinding('fs') === undefined;
    if (isMainThread || cannotTrace) return opened.filter((row) => fresh.has(row));
    const unseen = this.directories.open.size - traced.filter(isOpenedDirectory).length;
    return opened.filter(({ kind }) => kind === 'directory').slice(0, Math.max(unseen, 0));
  }

  private refuse(leaks: Leak[]): void {
    if (leaks.length === 0) return;
    // Were these collected, their numbers would go stale, and recent Node would throw in
    // whichever test was running by then.
    const numbers = new Set(leaks.map(({ fd }) => fd));
    for (const handle of this.directories.open) this.tracer.keep(handle);
    for (const { pinned, hold } of this.tracer.ledger.owners) {
      if (pinned && hold.type === 'descriptor' && numbers.has(hold.fdOf(pinned))) {
        this.tracer.keep(pinned);
      }
    }
    throw leakError(leaks, new Set(leaks.flatMap((leak) => this.poolsMadeAt.get(leak) ?? [])));
  }
}
