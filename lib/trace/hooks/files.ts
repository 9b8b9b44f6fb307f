/** `fs` in its sync, callback, promise and stream forms. */
import fs = require('node:fs');
import { type Hold, idOf } from '../ledger';
import type { Site } from '../site';
import type { HookContext } from './context';
import { isDeferred, nodeBinding, observeCallback, observeCalls } from './node-bindings';

/** These open and close within one call, so only their failure matters. */
const BRIEF_OPENERS = [
  'readFileUtf8',
  'writeFileUtf8',
  'readdir',
  'readdirRecursive',
  'copyFile',
  'copyFileSync',
  'cpSyncCopyDir',
  'cpSyncOverrideFile',
  'rmSync',
];

const fdOfFileHandle = (handle: object): number => (handle as { fd: number }).fd;

const FILE_HANDLE: Hold = {
  type: 'descriptor',
  fdOf: fdOfFileHandle,
  isOver: (handle) => fdOfFileHandle(handle) < 0,
};

/** graceful-fs may have put a subclass in the place of Node's, and a test a mere stub. */
function definerOfConstruct(Stream: { prototype?: object } | undefined): object | undefined {
  let prototype = Stream?.prototype;
  while (prototype && !Object.hasOwn(prototype, '_construct')) {
    prototype = (Object.getPrototypeOf(prototype) as object | null) ?? undefined;
  }
  return prototype;
}

/**
 * A stream opens its file a tick after it is made, when the caller's frames are gone. Its
 * constructor reads `_construct`, so the stack is taken then.
 * @returns a function that gives the site to charge for an open that begins now.
 */
function traceStreams(context: HookContext): () => Site {
  const { ledger, patches } = context;
  const sites = new WeakMap<object, Site>();
  let constructing: Site | undefined;

  function onRead(stream: object): void {
    if ((stream as { fd?: unknown }).fd !== null || sites.has(stream)) return;
    sites.set(stream, context.site());
    ledger.deferred++;
  }

  for (const Stream of [fs.ReadStream, fs.WriteStream]) {
    const prototype = definerOfConstruct(Stream);
    patches.wrap(prototype, '_construct', (construct, stream, args) => {
      constructing = sites.get(stream);
      sites.delete(stream);
      try {
        return construct.apply(stream, args);
      } finally {
        constructing = undefined;
      }
    });
    patches.watchReads(prototype, '_construct', onRead);
  }
  return () => constructing ?? context.site();
}

/** A bound function prints as native too, but without its name. */
const isNative = (method: unknown): boolean =>
  typeof method === 'function' &&
  /^function \w+\(\) \{ \[native code\] \}$/.test(Function.prototype.toString.call(method));

/**
 * Whether the kernel has the file that `fs` says it has opened. A file system in memory that has
 * taken the binding's place numbers its files from 3, as the kernel does.
 */
function isKernels(opened: unknown): boolean {
  try {
    const fd = typeof opened === 'number' ? opened : fdOfFileHandle(opened as object);
    return `${fs.fstatSync(fd, { bigint: true }).dev}` === idOf(fd)?.dev;
  } catch {
    return false;
  }
}

export function traceFiles(context: HookContext): void {
  const { ledger, patches } = context;
  const binding = nodeBinding('fs');
  const currentSite = traceStreams(context);

  /** `fs.readFile` closes through a copy of the binding's function, so its `context` is watched. */
  function recordNumber(fd: unknown, site: Site, request: unknown): void {
    ledger.addNumber(fd as number, site);
    const reading = (request as { context?: { close?: unknown } } | undefined)?.context;
    if (typeof reading?.close !== 'function') return;
    observeCallback(reading, 'close', () => ledger.removeNumber(fd as number));
  }

  function traceOpener(name: string, record: typeof recordNumber): void {
    const isStandIn = !isNative(binding?.[name]);
    observeCalls(patches, binding, name, (args) => {
      const site = currentSite();
      if (isDeferred(args)) ledger.deferred++;
      return (error, result) => {
        if (error) context.shortages.failed(error);
        else if (!isStandIn || isKernels(result)) record(result, site, args.at(-1));
      };
    });
  }
  // Node 20.8 and 20.9 have separate synchronous calls.
  for (const name of ['open', 'openSync']) traceOpener(name, recordNumber);
  traceOpener('openFileHandle', (handle, site) =>
    ledger.addOwner(handle as object, site, FILE_HANDLE),
  );

  for (const name of ['close', 'closeSync']) {
    observeCalls(patches, binding, name, (args) => {
      const fd = args[0] as number;
      const opening = ledger.numbers[fd];
      return () => {
        // By the time that a background close reports, the number may be another's.
        if (ledger.numbers[fd] === opening) ledger.removeNumber(fd);
      };
    });
  }

  const noteFailure = (error: unknown): void => context.shortages.failed(error);
  for (const name of BRIEF_OPENERS) observeCalls(patches, binding, name, () => noteFailure);

  // Recent Node reads or writes a small file in one job, which hands a large one back open.
  for (const name of ['ReadFileJob', 'WriteFileJob']) {
    patches.wrap(binding?.[name]?.prototype, 'run', (run, job, args) => {
      const site = context.site();
      ledger.deferred++;
      observeCallback(job, 'ondone', (error, _contents, fd) => {
        ledger.jobs.delete(job);
        context.shortages.failed(error);
        // The promise form has no context, and its close could not be seen.
        if (!error && 'context' in job && Number(fd) >= 0) recordNumber(fd, site, job);
      });
      const refusal = run.apply(job, args);
      if (refusal === undefined) ledger.jobs.add(job);
      return refusal;
    });
  }
}
