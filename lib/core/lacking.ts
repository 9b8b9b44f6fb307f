/**
 * For the member of a union that lacks a key, so that `peer?.port` compiles. An optional key would
 * do that too, but `'port' in peer` would then no longer make it a number.
 */
export type Lacking<Name extends string> = { readonly [Absent in `${Name}${string}`]: never };
