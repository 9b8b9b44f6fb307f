/** Tells when descriptors or watches have run out, and whether that deserves a report. */
import { binding } from '../core/addon/binding';
import { readRows } from '../core/addon/rows';
import { Parts } from '../core/addon/types';
import { codeOf, errnoNamed } from '../core/errors';
import type { OpenSite } from './groups';
import { idOf } from './ledger';

/** A worker's event loop, and a file that it is loading. */
const MOST_FOR_A_WORKER = 8;
const MOST_CAUSES = 8;
const QUIET_SECONDS = 1;
/** A program that keeps failing spends this many times as long working as being looked at. */
const WORK_TO_LOOK = 20;
const OUT_OF_WATCHES = 'ENOSPC, too many watched files (fs.inotify.max_user_watches)';
const LOOKUP_FAILED = 'a name lookup failed, with descriptors running out (EMFILE)';

export interface Reporter {
  look(): OpenSite[];
  print(groups: OpenSite[], occasion: string): void;
}

export class Shortages {
  /** Unset when only a leak check is tracing, and failures are of no interest. */
  reporter: Reporter | undefined;
  private readonly codes = new Map(['EMFILE', 'ENFILE'].map((code) => [errnoNamed(code), code]));
  private readonly reportedSites = new Set<string | null | undefined>();
  private quietUntil = 0;
  private sawUncaught = false;
  private latest: { failure: unknown; occasion: string; wasReported: boolean } | undefined;

  /** To be told of each failure to open: an error, or a negative error number. */
  failed(failure: unknown): void {
    const occasion = this.reporter && this.occasionOf(failure);
    if (occasion) this.runOut(occasion, failure);
  }

  watchFailed(status: unknown): void {
    if (status === errnoNamed('ENOSPC')) this.runOut(OUT_OF_WATCHES);
    else this.failed(status);
  }

  /** libuv meets the EMFILE that follows by dropping the connection, and tells no one. */
  accepted(fd: number): void {
    if (this.reporter && fd >= 0 && fd === binding.descriptorLimit() - 1) {
      this.runOut('a connection took the last descriptor, so the next meets EMFILE');
    }
  }

  /**
   * Without a descriptor a worker fails in many ways, such as "Cannot find module". By now it has
   * given back what it had, and so may the others that were `starting`.
   */
  workerFailed(error: unknown, starting: number): void {
    if (!this.reporter) return;
    const table = binding.scan(0, Parts.stat);
    if (typeof table === 'number') return;
    const free = binding.descriptorLimit() - readRows(table).length;
    if (free > MOST_FOR_A_WORKER * (starting + 1)) this.failed(error);
    else this.runOut('a Worker failed, with descriptors running out (EMFILE)', error);
  }

  /** The first is reported whatever came before, unless it just has been. Later ones were survived. */
  uncaught(error: unknown): void {
    const { latest } = this;
    const isLatest = latest?.failure !== undefined && latest.failure === error;
    const occasion = isLatest ? latest.occasion : this.occasionOf(error);
    if (!occasion) return;
    if (this.sawUncaught) return this.runOut(occasion, error);
    this.sawUncaught = true;
    this.latest = undefined;
    if (latest?.wasReported && (isLatest || process.uptime() < this.quietUntil)) return;
    this.report(occasion, () => true);
  }

  private occasionOf(failure: unknown): string | undefined {
    // fetch, for one, wraps the system's error in its own.
    for (let depth = 0; failure && depth < MOST_CAUSES; depth++) {
      const code = typeof failure === 'number' ? this.codes.get(failure) : codeOf(failure);
      if (code === 'EMFILE' || code === 'ENFILE') return `${code}, too many open files`;
      const { syscall, cause } = failure as NodeJS.ErrnoException;
      if (code === 'ENOSPC' && syscall === 'watch') return OUT_OF_WATCHES;
      // Without a descriptor to load its own libraries, the resolver says that there is no such name.
      if (syscall === 'getaddrinfo' && idOf(binding.descriptorLimit() - 1)) return LOOKUP_FAILED;
      failure = cause;
    }
    return undefined;
  }

  /** A program may recover from one line's burst, so another line at the top is news. */
  private runOut(occasion: string, failure?: unknown): void {
    const isNews = ([largest]: OpenSite[]): boolean => !this.reportedSites.has(largest?.site);
    const wasReported = process.uptime() >= this.quietUntil && this.report(occasion, isNews);
    this.latest = { failure, occasion, wasReported };
  }

  private report(occasion: string, isWanted: (groups: OpenSite[]) => boolean): boolean {
    if (!this.reporter) return false;
    const start = process.uptime();
    // Looking formats stacks, which may open a source map and so fail in turn.
    this.quietUntil = Infinity;
    try {
      const groups = this.reporter.look();
      if (!isWanted(groups)) return false;
      this.reportedSites.add(groups[0]?.site);
      this.reporter.print(groups, occasion);
      return true;
    } catch {
      // The program must go on as it would have.
      return false;
    } finally {
      const end = process.uptime();
      this.quietUntil = end + Math.max(QUIET_SECONDS, WORK_TO_LOOK * (end - start));
    }
  }
}
