// Checked where @types/node is not installed.
import { createTask, deadline, fetch, Lock, Queue, taskGroup } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';

export const response: Promise<Response> = deadline(1, (signal) => fetch('/', { signal }));
export const item: number = await createTask(() => new Lock().hold(() => new Queue<number>().get()));
export const others = [new VirtualClock(), taskGroup];
// @ts-expect-error the types have not decayed to `any`
export const wrong: string = await new Queue<number>().get();
