/** What this thread was seen to open. It is only a claim: attribution.ts checks it. */
import { setTimeout } from 'node:timers';
import { binding } from '../core/addon/binding';
import { readStat, STAT_FIELDS } from '../core/kernel/stat';
import type { Site } from './site';

const FORMAT_AFTER_MS = 1000;
const SMALLEST_SWEEP = 64;
// Taken now, before a test can replace it with a fake.
const startTimer = setTimeout;

export interface FileId {
  dev: string;
  ino: string;
}

export interface Opening {
  /** Rises with each opening, so that a leak check can tell its own. */
  serial: number;
  /** `null` for a connection to a server that was listening before tracing began. */
  site: Site | null;
}

/** A bare number. It may be closed unseen, so the file is noted too. */
export interface NumberOpening extends Opening, FileId {
  /** Whether it took the place of another descriptor, as with `dup2`. */
  replaces: boolean;
}

/** Of several that hold one socket, the `request` that uses it is blamed first, and `bound` last. */
export interface DescriptorHold {
  type: 'request' | 'descriptor' | 'bound';
  fdOf(owner: object): number;
  isOver(owner: object): boolean;
}

/** How an object tells what it holds now. */
export type Hold =
  | DescriptorHold
  | { type: 'worker'; isOver(owner: object): boolean }
  | { type: 'directory'; id: FileId }
  | { type: 'watch'; path: string };

/** An object that holds a descriptor, or is about to. */
export interface OwnerOpening extends Opening {
  hold: Hold;
  owner: WeakRef<object>;
  /** The owner again, during a leak check: the collector must not hide a leak by closing it. */
  pinned: object | undefined;
}

const statFields = new Float64Array(STAT_FIELDS);

/** The file that the kernel has at a number. */
export function idOf(fd: number): FileId | undefined {
  return binding.cachedStat(fd, statFields) < 0 ? undefined : readStat(statFields, 0);
}

export class Ledger {
  /** By number. */
  readonly numbers: (NumberOpening | undefined)[] = [];
  readonly owners = new Set<OwnerOpening>();
  /** The sockets of HTTP clients' pools: the host asked for, and the pool's making if a check saw it. */
  readonly pools = new WeakMap<object, { host: string | undefined; pool: Opening | undefined }>();
  /** Operations under way that Node does not count among its active requests. */
  readonly jobs = new Set<object>();
  serial = 0;
  /** How many calls have returned before their descriptor was open. */
  deferred = 0;
  private isPinning = false;
  private readonly byOwner = new WeakMap<object, OwnerOpening>();
  private sweepAt = SMALLEST_SWEEP;
  private formatting: NodeJS.Timeout | undefined;

  addNumber(fd: number, site: Site, replaces = false): void {
    const id = idOf(fd);
    if (!id) return;
    this.numbers[fd] = { serial: ++this.serial, site, dev: id.dev, ino: id.ino, replaces };
    this.formatSoon();
  }

  removeNumber(fd: number): void {
    if (this.numbers[fd]) this.numbers[fd] = undefined;
  }

  addOwner(owner: object, site: Site | null, hold: Hold): void {
    this.removeOwner(owner);
    if (this.owners.size >= this.sweepAt) this.sweep();
    const pinned = this.isPinning ? owner : undefined;
    const opening = { serial: ++this.serial, site, hold, owner: new WeakRef(owner), pinned };
    this.owners.add(opening);
    this.byOwner.set(owner, opening);
    this.formatSoon();
  }

  removeOwner(owner: object): void {
    const opening = this.byOwner.get(owner);
    if (opening) this.owners.delete(opening);
  }

  siteOf(owner: object): Site | null {
    return this.byOwner.get(owner)?.site ?? null;
  }

  /** Keeps new owners from the collector, until `unpin`. */
  pin(): void {
    this.isPinning = true;
  }

  unpin(): void {
    this.isPinning = false;
    for (const opening of this.owners) opening.pinned = undefined;
  }

  close(): void {
    this.formatting?.close();
    this.numbers.length = 0;
    this.owners.clear();
  }

  private sweep(): void {
    for (const opening of this.owners) {
      const owner = opening.owner.deref();
      const { hold } = opening;
      if (!owner || ('isOver' in hold && hold.isOver(owner))) this.owners.delete(opening);
    }
    this.sweepAt = Math.max(SMALLEST_SWEEP, 2 * this.owners.size);
  }

  /** Until it is formatted, a stack keeps the `this` of each of its frames alive. */
  private formatSoon(): void {
    this.formatting ??= startTimer(() => {
      this.formatting = undefined;
      this.sweep();
      for (const opening of [...Object.values(this.numbers), ...this.owners]) opening?.site?.read();
    }, FORMAT_AFTER_MS).unref();
  }
}
