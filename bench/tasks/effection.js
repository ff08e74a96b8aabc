// Effection has no bounded queue, lock or timeout. Its cheapest way to yield is to wait for a settled promise.
import { all, spawn as fork, run, sleep, until } from 'effection';

function* pause() {
  yield* until(Promise.resolve());
}

export const spawn = (size) => run(() => all(Array.from({ length: size }, pause)));

export const cancel = (size, whileAsleep) =>
  run(function* () {
    for (let index = 0; index < size; index++) yield* fork(() => sleep(3_600_000));
    yield* sleep(0);
    whileAsleep();
  });
