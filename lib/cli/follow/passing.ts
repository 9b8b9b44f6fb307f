/** Hands the caller's descriptors on to the command and to the test. */
import fs = require('node:fs');
import { devNull } from 'node:os';
import { toCandidates } from '../../audit/gather/candidates';
import { binding } from '../../core/addon/binding';
import { dup } from '../../core/controls';
import { hasReader } from '../../follow/judge/events';
import type { CheckedPolicy } from '../../policy/check';
import type { Candidate } from '../../policy/matcher';
import type { ProcessDescriptor } from '../../process/listed';
import { describeFully, readTable, requireOrigins, type Table } from '../../process/table/table';
import { choosePassed, isMeantTest, passOnly } from '../launch';

/** Each `passTo` method chooses what the next child gets. */
export class CallersDescriptors {
  readonly #table: Table;
  readonly #all: ProcessDescriptor[];
  readonly #candidates: Candidate[];
  readonly #passed = new Set<ProcessDescriptor>();

  /** `reportFd` was passed for the report, and so is nobody else's unless it is stdio. */
  constructor(reportFd: number | undefined) {
    requireOrigins();
    this.#table = readTable({}, true);
    this.#all = describeFully(this.#table);
    this.#candidates = toCandidates(this.#table, this.#all).filter(
      ({ descriptor: { fd } }) => fd <= 2 || fd !== reportFd,
    );
  }

  /** Node's channel and the sockets of activation can have only one owner, the command. */
  passToTest(): void {
    this.#pass(
      ({ descriptor: { origin, evidence }, name }) =>
        origin !== 'unknown' && evidence !== 'ipc-channel' && name === undefined,
    );
  }

  passAllToCommand(): void {
    this.#pass(() => true);
  }

  /** As `fdmode run` does. */
  passMeantToCommand(policy: CheckedPolicy | undefined): void {
    this.#pass(isMeantTest(this.#table, policy));
  }

  /** A pipe's other end must see it closed as soon as the command closes it, and a lock must end. */
  letGo(): void {
    for (const { fd, kind, evidence } of this.#passed) {
      if (evidence === 'ipc-channel') process.disconnect?.();
      else if (fd > 2) binding.close(fd);
      else if (fd < 2 && hasReader({ kind })) {
        const nothing = fs.openSync(devNull, 'r+');
        dup(nothing, { to: fd });
        fs.closeSync(nothing);
      }
    }
  }

  #pass(isWanted: (candidate: Candidate) => boolean): void {
    const chosen = choosePassed(this.#candidates, isWanted);
    passOnly(chosen, this.#all);
    for (const descriptor of chosen) this.#passed.add(descriptor);
  }
}
