/** Opens that began before a check and end during it, as when a runner's hook makes a file stream. */
import { observeRequest } from '../trace/hooks/node-bindings';
import { type FileId, idOf } from '../trace/ledger';

type OpenResult = Partial<FileId> & { fd?: number };

/** A request may outlast many checks, and is watched only once. */
const results = new WeakMap<object, OpenResult>();

/** The result is empty until `request` has ended with a descriptor. */
function resultOf(request: object): OpenResult {
  const known = results.get(request);
  if (known) return known;
  const file: OpenResult = {};
  results.set(request, file);
  const note = (result: unknown): void => {
    const fd = typeof result === 'object' ? (result as OpenResult | null)?.fd : result;
    if (typeof fd === 'number' && fd >= 0) Object.assign(file, { fd }, idOf(fd));
  };
  observeRequest(request, note);
  return file;
}

/**
 * @returns a test of whether one of `requests` has opened a file. A request does not tell its kind,
 * and a count of bytes looks like a descriptor, so ask only of what the tracer did not see.
 */
export function watchEarlierOpens(requests: readonly object[]): (file: OpenResult) => boolean {
  const opened = requests.map(resultOf);
  return ({ fd, dev, ino }) =>
    opened.some((file) => file.fd === fd && file.dev === dev && file.ino === ino);
}
