/** For each inheritable descriptor of each process, the call that made it so, and its stack. */
import { binding } from '../../core/addon/binding';
import { hasCloexec } from '../../core/procfs/fdinfo';
import { fileOf } from '../../process/listed';
import type { Opening, Survivor } from '../judge/events';
import type { NewNumber, TableCall } from '../ptrace/calls';
import { readAt } from '../ptrace/holdings';
import { StackCopier, type StackCopy } from './copier';
import { type ModuleFile, ModuleFiles } from './modules';
import { OpenedTable } from './table';

export class Openings {
  /** By pid. */
  readonly #tables = new Map<number, OpenedTable>();
  /** A copy is dropped once neither a table nor the judge has its `Opening`. */
  readonly #copies = new WeakMap<Opening, StackCopy>();
  readonly #files = new ModuleFiles();
  /** The files in the stacks of what has crossed an `exec`. They stay open. */
  readonly #kept = new Set<ModuleFile>();
  #count = 0;
  /** It grows at each fork, and so tells which calls were under way then. */
  #stamp = 1;

  constructor() {
    binding.watchAll(this.#stamp);
  }

  stop(): void {
    binding.watchAll(0);
  }

  began(pid: number): OpenedTable {
    const table = new OpenedTable(new StackCopier(this.#files));
    this.#tables.set(pid, table);
    return table;
  }

  forked(pid: number, parent: number, sharesTable: boolean): void {
    const table = this.#tables.get(parent)!;
    this.#tables.set(pid, sharesTable ? table.share() : table.fork(this.#stamp));
    binding.watchAll(++this.#stamp);
  }

  /** Call it while `thread` is stopped at that call. */
  see(pid: number, thread: number, call: NewNumber | TableCall): void {
    const table = this.#tables.get(pid)!;
    if (call.type === 'new') this.#seeNew(table, thread, call);
    else if (call.effect === 'close-range') table.close(thread, call.first, call.last);
    else if (call.effect === 'fork-entry') table.enterFork(thread);
    else table.exitFork(thread);
  }

  /** Gives each survivor its `opening`, where that was seen. */
  executed(pid: number, survivors: Survivor[]): void {
    const before = this.#tables.get(pid)!;
    const after = this.began(pid);
    for (const survivor of survivors) {
      const opened = before.find(survivor.descriptor.fd, fileOf(survivor.descriptor));
      if (!opened) continue;
      survivor.opening = opened.opening;
      survivor.hasCrossedBefore = opened.hasCrossed;
      after.addCandidate({ ...opened, hasCrossed: true });
      const modules = this.#copies.get(opened.opening)?.modules ?? [];
      for (const { file } of modules) this.#files.hold(file, this.#kept);
    }
    before.leave();
  }

  exited(pid: number): void {
    this.#tables.get(pid)!.leave();
    this.#tables.delete(pid);
  }

  /** Each with the `id` of its opening. */
  copiesOf(openings: Opening[]): [id: number, copy: StackCopy][] {
    const copied = openings.filter((opening) => this.#copies.has(opening));
    return copied.map((opening) => [opening.id, this.#copies.get(opening)!]);
  }

  #seeNew(table: OpenedTable, thread: number, { effect, fd }: NewNumber): void {
    const clearsFlag = effect === 'clear-cloexec';
    if (!clearsFlag) table.forget(fd);
    // The thread stands before a call that clears the flag, and after one that makes a descriptor.
    const becomesInheritable = fd > 2 && hasCloexec(thread, fd) === clearsFlag;
    const found = becomesInheritable ? readAt(thread, fd) : undefined;
    if (!found) return;
    const opening = { id: this.#count++, call: binding.lastCallName(), clearsFlag };
    const copy = table.copier.copy(thread);
    if (copy) this.#copies.set(opening, copy);
    table.open({ fd, file: fileOf(found), opening, hasCrossed: false }, binding.lastCallStamp());
  }
}
