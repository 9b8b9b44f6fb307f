/** Node's modules, loaded when tracing starts to keep them out of the load time of fdmode/audit. */
/* eslint-disable @typescript-eslint/no-require-imports */

export const loadBuiltins = () =>
  ({
    asyncHooks: require('node:async_hooks') as typeof import('node:async_hooks'),
    childProcess: require('node:child_process') as typeof import('node:child_process'),
    channels: require('node:diagnostics_channel') as typeof import('node:diagnostics_channel'),
    dgram: require('node:dgram') as typeof import('node:dgram'),
    events: require('node:events') as typeof import('node:events'),
    http: require('node:http') as typeof import('node:http'),
    net: require('node:net') as typeof import('node:net'),
  }) as const;

export type Builtins = ReturnType<typeof loadBuiltins>;

/** A test may have replaced a module with less than the whole of it. */
export const prototypeOf = (Class: { prototype: object } | undefined): object | undefined =>
  Class?.prototype;
