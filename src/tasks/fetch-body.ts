// Turns each read of a response's body into an operation. The response stays the host's own object, with its `url`,
// `type` and class. Only the members that read the body are replaced, on that one object.

/** What a body needs of the request that it answers. */
export interface BodyOwner {
  /** Waits for `start()`. If the caller is cancelled, the request is aborted and `leave` is called. */
  read<T>(start: () => Promise<T>, leave: () => void): Promise<T>;
  /** The response was cloned. */
  addReader(): void;
  /** The response, or one of its clones, is done with its body. */
  removeReader(): void;
}

const WHOLE_READS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;

class Body {
  readonly response: Response;
  readonly owner: BodyOwner;
  /** The response that this is a clone of. The request is forgotten once that has been collected. */
  readonly original: Body | undefined;
  #stream: ReadableStream<Uint8Array> | undefined = undefined;
  #done = false;

  constructor(response: Response, owner: BodyOwner, original: Body | undefined) {
    this.response = response;
    this.owner = owner;
    this.original = original;
  }

  readonly finish = (): void => {
    if (!this.#done) this.owner.removeReader();
    this.#done = true;
  };

  /** A member of the response as the host has it. */
  native<K extends keyof Response>(name: K): Response[K] {
    return Reflect.get(Object.getPrototypeOf(this.response), name, this.response);
  }

  readWhole(name: string): Promise<unknown> {
    const read = (): Promise<unknown> => this.native(name as 'text').call(this.response);
    // The host's own error says that the body has been used.
    if (this.response.bodyUsed) return read();
    if (this.#stream?.locked)
      return Promise.reject(new TypeError('The body is locked by a reader. Read it only once.'));
    return this.owner.read(() => read().finally(this.finish), this.finish);
  }

  get stream(): ReadableStream<Uint8Array> {
    this.#stream ??= this.#makeStream();
    return this.#stream;
  }

  /** It reads nothing ahead, so each chunk is asked for by the code that wants it, in that code's scope. */
  #makeStream(): ReadableStream<Uint8Array> {
    const source = (): ReadableStream<Uint8Array> => this.native('body') as ReadableStream<Uint8Array>;
    const bytes = isByteStream(source());
    let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
    const cancel = (reason?: unknown): Promise<void> => {
      this.finish();
      return (reader ?? source()).cancel(reason);
    };
    const pull = async (controller: ReadableByteStreamController): Promise<void> => {
      reader ??= source().getReader();
      const from = reader;
      try {
        for (;;) {
          const step = await this.owner.read(
            () => from.read(),
            () => void cancel().catch(() => {}),
          );
          if (step.done) break;
          if (step.value.length > 0) return controller.enqueue(step.value as never);
        }
        controller.close();
        controller.byobRequest?.respond(0);
      } catch (error) {
        this.finish();
        throw error;
      }
      this.finish();
    };
    return new ReadableStream({ ...(bytes && { type: 'bytes' }), pull, cancel } as never, { highWaterMark: 0 });
  }
}

function isByteStream(stream: ReadableStream<Uint8Array>): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

const bodies = /* @__PURE__ */ new WeakMap<Response, Body>();
let members: PropertyDescriptorMap | undefined;

function describeMembers(): PropertyDescriptorMap {
  const bodyOf = (response: Response): Body => bodies.get(response) as Body;
  const method = (value: (this: Response) => unknown): PropertyDescriptor => ({
    value,
    configurable: true,
    writable: true,
  });
  const reads = WHOLE_READS.filter((name) => name in Response.prototype).map((name) => [
    name,
    method(function () {
      return bodyOf(this).readWhole(name);
    }),
  ]);
  return {
    ...Object.fromEntries(reads),
    body: {
      configurable: true,
      get(this: Response) {
        return bodyOf(this).stream;
      },
    },
    clone: method(function () {
      const body = bodyOf(this);
      const clone = body.native('clone').call(this);
      body.owner.addReader();
      return takeOver(clone, body.owner, body);
    }),
  };
}

function takeOver(response: Response, owner: BodyOwner, original?: Body): Response {
  members ??= describeMembers();
  bodies.set(response, new Body(response, owner, original));
  return Object.defineProperties(response, members);
}

/** Says whether there was a body to take over. A mock may have given any object, or one response many times. */
export function makeBodyCancellable(response: Response, owner: BodyOwner): boolean {
  const genuine = typeof response?.clone === 'function' && typeof response.body?.getReader === 'function';
  if (
    !genuine ||
    !Object.isExtensible(response) ||
    ['body', 'text', 'json'].some((name) => Object.hasOwn(response, name))
  )
    return false;
  takeOver(response, owner);
  return true;
}
