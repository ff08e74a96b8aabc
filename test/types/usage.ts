// Compiled and run against the installed package, by package.test.js.
import {
  asCompleted,
  createTask,
  gather,
  Lock,
  type Queue,
  race,
  run,
  select,
  sleep,
  taskGroup,
  timeout,
} from 'asyncio-ts';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const isOfType =
  <Expected>() =>
  <Actual>(_value: Actual, _same: Same<Actual, Expected>) => {};

export async function types(numbers: Queue<number>, words: Queue<string>) {
  const task = createTask(async () => 1);
  isOfType<number>()(await task, true);
  isOfType<[number, string]>()(await gather([task, () => words.get()]), true);
  isOfType<number[]>()(await gather([1, 2].map((n) => () => sleep(n, n))), true);
  isOfType<number | string>()(await race([task, () => words.get()]), true);
  isOfType<number>()(await timeout(5, () => task), true);
  isOfType<string>()(await taskGroup((group) => group.createTask(() => words.get())), true);
  for await (const done of asCompleted([task])) isOfType<number>()(done.result(), true);
  isOfType<number | string>()((await select([numbers, words])).item, true);

  // @ts-expect-error a promise is not work
  createTask(sleep(1));
  // @ts-expect-error a promise is not work
  gather([sleep(1)]);
  // @ts-expect-error internals are hidden
  task.scope;
}

await run(async () => {
  using _held = await new Lock().acquire();
  console.log(await gather([() => 1, () => sleep(1, 'two')]));
});
