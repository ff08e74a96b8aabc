// The gateway example with Effect.
import * as Effect from 'effect/Effect';
import * as Schedule from 'effect/Schedule';
import { failure, get, limit, servePages } from './peer.js';

const ask = (service, id) => Effect.tryPromise({ try: (signal) => get(service, id, signal), catch: (error) => error });
const RETRIES = { times: 2, schedule: Schedule.exponential(20), while: (error) => error.status !== 404 };

servePages((id, { signal }) => {
  const parts = {
    details: Effect.retry(ask('details', id), RETRIES),
    price: Effect.race(ask('prices', id), Effect.delay(ask('prices', id), limit / 4)),
    reviews: Effect.timeoutOrElse(ask('reviews', id), { duration: limit / 2, orElse: () => Effect.succeed([]) }),
  };
  const page = Effect.all(parts, { concurrency: 'unbounded' });
  return Effect.runPromise(Effect.timeoutOrElse(page, { duration: limit, orElse: () => Effect.fail(failure(504)) }), {
    signal,
  });
});
