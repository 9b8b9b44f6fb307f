/** One listener for each event of a stream, however many handles write to it. */

export interface StreamListener {
  onError(error: Error): void;
  onClose(): void;
  onDrain(): void;
}

type Handler = (error: Error) => void;

interface Emitter {
  on(event: string, handler: Handler): unknown;
  removeListener(event: string, handler: Handler): unknown;
}

interface Audience {
  listeners: Set<StreamListener>;
  handlers: Record<string, Handler>;
}

const audiences = new WeakMap<object, Audience>();

export function emitsEvents(stream: object): stream is Emitter {
  const { on, removeListener } = stream as Partial<Emitter>;
  return typeof on === 'function' && typeof removeListener === 'function';
}

function gather(stream: Emitter): Audience {
  const listeners = new Set<StreamListener>();
  const drain = (): void => [...listeners].forEach((listener) => listener.onDrain());
  const handlers: Audience['handlers'] = {
    error(error) {
      for (const listener of [...listeners]) {
        // A later error is the owner's to hear.
        stopListening(stream, listener);
        listener.onError(error);
      }
    },
    close: () => [...listeners].forEach((listener) => listener.onClose()),
    drain,
    // A stream that is ending does not say 'drain' first.
    finish: drain,
  };
  for (const [event, handler] of Object.entries(handlers)) stream.on(event, handler);
  audiences.set(stream, { listeners, handlers });
  return { listeners, handlers };
}

export function listen(stream: object, listener: StreamListener): void {
  if (emitsEvents(stream)) (audiences.get(stream) ?? gather(stream)).listeners.add(listener);
}

export function stopListening(stream: object, listener: StreamListener): void {
  const audience = audiences.get(stream);
  if (!audience?.listeners.delete(listener) || audience.listeners.size > 0) return;
  audiences.delete(stream);
  for (const [event, handler] of Object.entries(audience.handlers))
    (stream as Emitter).removeListener(event, handler);
}
