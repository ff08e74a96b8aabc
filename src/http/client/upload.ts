import type { ClientRequest } from 'node:http';
import { Readable } from 'node:stream';
import { createTask } from '../../core/loop/loop.js';
import { currentScope } from '../../core/scope/context.js';
import { attempt, uncancellable } from '../../core/scope/nested.js';
import type { Task } from '../../core/task/task.js';
import { suspend } from '../../core/wait/suspend.js';
import { StreamReader } from '../../streams/read/reader.js';
import { show } from '../../util/check.js';
import { type BodySource, wrongLength } from './prepare.js';

const CHUNK = 65536;

/** Sends a body that is produced as it goes. That takes a task of its own, because a server may answer before the end. */
export class Upload {
  readonly #task: Task<void>;
  #stopped = false;

  /** Writes all of `body` to `outgoing` and ends it. However that ends, `body` is closed. */
  constructor(body: BodySource, outgoing: ClientRequest, name: string, onFailure: (error: unknown) => void) {
    // Unlike its iterator, a stream can be closed while it waits for data.
    const source = body instanceof ReadableStream ? Readable.fromWeb(body) : body;
    const task = createTask(() => upload(source, outgoing), { name });
    this.#task = task;
    outgoing.flushHeaders();
    task.listen({
      wake: () => {
        task.markSeen();
        if (task.state === 'fulfilled') return;
        if (source instanceof Readable) source.destroy();
        if (!this.#stopped) onFailure(task.outcome);
      },
    });
  }

  stop(): void {
    if (!this.#stopped) this.#task.cancel('The exchange has ended');
    this.#stopped = true;
  }

  /** Waits until the source has cleaned up. */
  async ended(): Promise<void> {
    if (!this.#task.done()) await uncancellable(() => this.#task.catch(() => {}));
  }
}

async function upload(source: BodySource, outgoing: ClientRequest): Promise<void> {
  const scope = currentScope();
  const declared = outgoing.getHeader('content-length');
  const chunks = (source instanceof StreamReader ? chunksOf(source) : source)[Symbol.asyncIterator]();
  let producing = false;
  let sent = 0;
  try {
    for (;;) {
      const { done, value } = await suspend<IteratorResult<unknown>>(
        (resolve, reject) => {
          producing = true;
          attempt(() => chunks.next(), undefined).then(resolve, reject);
        },
        { label: "a request body's next chunk", outside: true },
      );
      producing = false;
      if (done) break;
      const bytes = copyOf(value);
      sent += bytes.length;
      if (sent > Number(declared)) throw wrongLength(declared, `at least ${sent}`);
      if (!outgoing.write(bytes)) await drained(outgoing);
    }
  } catch (error) {
    const closed = attempt(() => chunks.return?.(), undefined).catch(() => {});
    // A source that is stuck on a foreign promise cannot hear of this, and must not hold up a timeout.
    if (!producing || scope.first !== undefined) await closed;
    throw error;
  }
  if (declared !== undefined && sent !== Number(declared)) throw wrongLength(declared, `${sent}`);
  outgoing.end();
}

/** A reader's own iterator gives lines, which binary data would overrun. */
async function* chunksOf(reader: StreamReader): BodySource {
  while (!reader.atEof()) yield await reader.read(CHUNK);
}

/** Node holds on to what it is given, and the source may reuse its buffer. */
function copyOf(chunk: unknown): Buffer {
  if (typeof chunk === 'string' || chunk instanceof Uint8Array) return Buffer.from(chunk);
  throw new TypeError(`A request's body yielded ${show(chunk)}. Yield only bytes or text.`);
}

function drained(outgoing: ClientRequest): Promise<void> {
  return suspend(
    (resolve) => {
      outgoing.once('drain', resolve);
      return () => outgoing.off('drain', resolve);
    },
    { label: 'the server to read a request body', outside: true },
  );
}
