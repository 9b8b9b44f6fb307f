/** Searches every process for the other ends of pipes and Unix sockets. */
import { Parts } from '../core/addon/types';
import type { Row } from '../core/addon/rows';
import { requireProcfs } from '../process/table/access';
import { visitEveryProcess } from './every-process';
import { onceEach } from '../core/once';
import { hasOtherEnd, otherEndFinder } from '../process/table/other-ends';
import { readCommand } from '../process/program/command';
import type { ProcessDescriptor } from '../process/listed';

/** One search of every process serves any number of listings. */
export class PeerFinder {
  /** How many processes could not be searched. */
  unreadable = 0;
  readonly #commandOf = onceEach(readCommand);
  readonly #endsOf = otherEndFinder(() => {
    const tables: [number, Row[]][] = [];
    this.unreadable = visitEveryProcess(Parts.stat, ({ pid, rows }) => tables.push([pid, rows]));
    return tables;
  });

  constructor() {
    requireProcfs('Finding peers');
  }

  /** Gives each pipe and Unix socket among a process's descriptors its `peers`. */
  addTo(pid: number, descriptors: ProcessDescriptor[]): void {
    for (const descriptor of descriptors.filter(hasOtherEnd)) {
      const ends = this.#endsOf(pid, descriptor);
      descriptor.peers =
        ends && ends.map(({ pid, fd, mode }) => ({ pid, command: this.#commandOf(pid), fd, mode }));
    }
  }
}
