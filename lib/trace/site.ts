/** Where a descriptor was opened. */
import path = require('node:path');

/** Node's own frames often fill the default ten. */
const FRAMES = 32;
/** `fetch` connects some 40 frames below its caller. */
export const SOCKET_FRAMES = 64;

/** A bundle has the program's directory here, or none, and its frames must all be kept. */
function ownDirectory(): string | undefined {
  const here = typeof __dirname === 'string' ? __dirname : '';
  return /[\\/]dist[\\/](?:audit|trace|cli)$/.test(here)
    ? path.dirname(here) + path.sep
    : undefined;
}

const OWN_DIRECTORY = ownDirectory();

const FRAME = /^\s+at (?:async )?(?:.*? \((.*)\)|(.*))$/;
const HAS_LINE = /:\d+(?::\d+)?$/;
const IN_DEPENDENCY = /[\\/]node_modules[\\/]/;

interface Frame {
  text: string;
  /** `file:line:column` */
  location: string;
}

/** A call stack as people read it. */
export interface CallSite {
  /** The program's own innermost line, or failing that a dependency's, or failing that Node's. */
  location: string;
  stack: string;
  owner: 'program' | 'dependency' | 'node';
}

function parseFrames(stack: string): Frame[] {
  return stack.split('\n').flatMap((line) => {
    const match = FRAME.exec(line);
    const location = match?.[1] ?? match?.[2] ?? '';
    const isOwn = OWN_DIRECTORY !== undefined && location.startsWith(OWN_DIRECTORY);
    const counts = HAS_LINE.test(location) && !isOwn;
    return counts ? [{ text: line.trim(), location }] : [];
  });
}

function toCallSite(stack: string): CallSite | null {
  const all = parseFrames(stack);
  const outsideNode = all.filter(({ location }) => !location.startsWith('node:'));
  const frames = outsideNode.length > 0 ? outsideNode : all;
  const own = outsideNode.find(({ location }) => !IN_DEPENDENCY.test(location));
  const culprit = own ?? frames[0];
  if (!culprit) return null;
  const other = outsideNode.length > 0 ? 'dependency' : 'node';
  return {
    location: culprit.location,
    stack: frames.map(({ text }) => text).join('\n'),
    owner: own ? 'program' : other,
  };
}

/** Goes on to the nearest cause that has a line of the program's, if `near` has none. */
function withCause(near: CallSite | null, causes: readonly Site[]): CallSite | null {
  if (near?.owner === 'program') return near;
  const far = causes.find((cause) => cause.read()?.owner === 'program')?.read();
  if (!far) return near;
  return near?.owner === 'dependency' ? { ...far, stack: `${near.stack}\n${far.stack}` } : far;
}

/**
 * The stack at its construction. Formatting costs far more than capturing, and most descriptors
 * close before anyone asks, so it waits for `read`.
 */
export class Site {
  private captured: { stack?: unknown } | undefined = {};
  private formatted: CallSite | null = null;

  /** `causes` are the stacks of earlier ticks that led here, the nearest first. */
  constructor(
    frames = FRAMES,
    private causes?: readonly Site[],
  ) {
    const limit = Error.stackTraceLimit;
    // Reflect.set does not throw under --frozen-intrinsics.
    Reflect.set(Error, 'stackTraceLimit', frames);
    Error.captureStackTrace(this.captured!, Site);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }

  /** Formats it as any error's stack would be, so through whatever applies source maps. */
  read(): CallSite | null {
    const { captured, causes } = this;
    this.captured = this.causes = undefined;
    try {
      if (typeof captured?.stack === 'string') this.formatted = toCallSite(captured.stack);
    } catch {
      // The program's Error.prepareStackTrace failed, as one that reads files does at EMFILE.
    }
    if (causes) this.formatted = withCause(this.formatted, causes);
    return this.formatted;
  }
}
