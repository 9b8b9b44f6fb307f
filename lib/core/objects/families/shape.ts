/** Any object, to be recognised by its members. */
export type Shape = Record<PropertyKey, unknown>;

export function hasMethod(value: Shape, name: PropertyKey): boolean {
  return typeof value[name] === 'function';
}

export function isObject(value: unknown): value is Shape {
  return typeof value === 'object' && value !== null;
}
