// What the code of one loop does in real time, out of the loop's sight.
import { type AsyncHook, createHook, type HookCallbacks } from 'node:async_hooks';
import type { TestHooks } from '../host.js';
import { nodeModule } from './modules.js';

/** The fields by which Node's resources show that they are at work. */
interface Resource {
  hasRef?(): boolean;
  /** Of a timer that has fired or was cleared. */
  _destroyed?: boolean;
  /** Of a job of `node:crypto` that is not synchronous. */
  ondone?: unknown;
  /** Of a zlib stream. Each call begins a job, of which no hook tells. */
  write?(...args: unknown[]): unknown;
}

const REQUEST = /^(FSREQ|FILEHANDLECLOSEREQ|GET(ADDR|NAME)INFOREQ|QUERYWRAP)/;

/** The real timers, handles, file requests and jobs of the thread pool that the loop's code has begun. */
class RealWork {
  readonly hook: AsyncHook;
  /** By async id, whether each is still at work. A request or a job is no longer once its callback comes. */
  readonly #requests = new Map<number, () => boolean>();
  readonly #handles = new Map<number, () => boolean>();

  constructor(isOurs: () => boolean) {
    const init = (id: number, type: string, _: number, resource: Resource): void => {
      if (type !== 'PROMISE' && type !== 'TickObject' && isOurs()) {
        this.#add(id, type, resource);
      }
    };
    const before = (id: number): void => void this.#requests.delete(id);
    this.hook = createHook({ init, before, trackPromises: false } as HookCallbacks);
  }

  get pending(): boolean {
    for (const resources of [this.#requests, this.#handles]) {
      for (const [id, atWork] of resources) {
        if (atWork()) return true;
        resources.delete(id);
      }
    }
    return false;
  }

  #add(id: number, type: string, resource: Resource): void {
    if (REQUEST.test(type)) this.#requests.set(id, () => true);
    else if (type.endsWith('REQUEST')) this.#requests.set(id, () => resource.ondone !== undefined);
    else if ('hasRef' in resource) this.#handles.set(id, () => !resource._destroyed && resource.hasRef?.() === true);
    else if (type === 'ZLIB') {
      const { write } = resource;
      resource.write = (...args) => {
        this.#requests.set(id, () => true);
        return write?.apply(resource, args);
      };
    }
  }
}

export const testHooks: TestHooks = {
  watchActivity: (init) => createHook({ init }),
  watchWork: (isOurs) => new RealWork(isOurs),
  hasOpenConnection: () => process.getActiveResourcesInfo().includes('TCPSocketWrap'),
  promisedTimers: () => nodeModule('node:timers/promises'),
  updateNamedImports: () => nodeModule('node:module').syncBuiltinESMExports(),
};
