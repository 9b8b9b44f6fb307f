/** The command's own descriptors as the shell passed them, without what Node did since. */
import { list } from '../audit/list';
import { inspect } from '../core/descriptor';
import { isHandle } from '../core/queries';
import { mayBePassed, type ProcessDescriptor } from '../process/listed';
import { inheritedBy, STDIO } from '../process/origins/provenance';
import { requireOrigins } from '../process/table/table';

/** Whatever came through `exec` lacked close-on-exec then. The flag is Node's doing. */
export function asPassed(descriptor: ProcessDescriptor): ProcessDescriptor {
  const passed = descriptor.origin === 'stdio' || descriptor.origin === 'inherited';
  return passed ? { ...descriptor, cloexec: false } : descriptor;
}

/** For each number, `undefined` if the shell did not pass it, even when Node has taken it. */
export function findPassed(numbers: number[]): (ProcessDescriptor | undefined)[] {
  let listing: ProcessDescriptor[] | undefined;
  return numbers.map((fd) => {
    // On Windows, Node's own handles have no descriptor numbers.
    if (fd <= 2 || process.platform === 'win32') {
      return isHandle(fd)
        ? asPassed({ ...inspect(fd), ...(fd <= 2 ? STDIO : inheritedBy('none')) })
        : undefined;
    }
    requireOrigins();
    const found = (listing ??= list()).find((descriptor) => descriptor.fd === fd);
    if (found?.origin === 'unknown') {
      throw new Error(
        `cannot tell whether descriptor ${fd} (${found.kind}) was passed or is Node's own`,
      );
    }
    return found && mayBePassed(found) ? asPassed(found) : undefined;
  });
}
