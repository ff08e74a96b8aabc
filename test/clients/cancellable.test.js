import assert from 'node:assert/strict';
import { test } from 'node:test';
import { cancellable } from 'asyncio-ts/clients';

test('an unknown client is refused with a list of the known ones, and its fields are not shown', () => {
  class Mongo {
    password = 'hunter2';
  }
  for (const client of [new Mongo(), Object.create(null), undefined, 'postgres://me:hunter2@db']) {
    assert.throws(
      () => cancellable(client),
      ({ name, message }) =>
        name === 'TypeError' && /pg.*mysql2.*grpc-js.*undici.*withSignal/.test(message) && !message.includes('hunter2'),
    );
  }
  assert.throws(() => cancellable(Promise.resolve()), /cancellable\(await/);
  assert.throws(() => cancellable({}, { cancelTimeout: -1 }), RangeError);
});
