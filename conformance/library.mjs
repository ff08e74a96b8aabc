// Runs one program on the library, through its public API alone, and returns the trace. The twin of cpython.py.

class Failure extends Error {}

function describe(error) {
  if (error instanceof AggregateError) return `AggregateError(${error.errors.map(describe)})`;
  return error instanceof Failure ? `Failure${error.message}` : error.name;
}

function outcome(future) {
  if (!future.done()) return 'pending';
  if (future.cancelled()) return 'cancelled';
  return future.exception() ? describe(future.exception()) : String(future.result());
}

export async function traceOf(aio, program, trace = []) {
  const loop = aio.getRunningLoop();
  const epoch = loop.time();
  loop.setExceptionHandler(() => {});
  const tasks = new Map();
  const futures = [0, 1, 2].map(() => loop.createFuture());
  const queue = new aio[program.queue.kind](program.queue.maxsize);
  const event = new aio.Event();
  const condition = new aio.Condition();
  const held = { lock: new aio.Lock(), semaphore: new aio.Semaphore(program.permits), condition };
  const barrier = new aio.Barrier(program.permits + 1);
  const bounded = new aio.BoundedSemaphore(program.permits);
  let counted = 0;
  let latestTimeout;

  const log = (me, text) => void trace.push(`${Math.round(loop.time() - epoch)}ms t${me} ${text}`);

  function start(spec, owner = loop) {
    const task = owner.createTask(async () => {
      log(spec.task, 'starts');
      await run(spec.task, spec.body);
      return spec.task;
    });
    tasks.set(spec.task, task);
    return task;
  }

  async function run(me, steps) {
    for (const step of steps) {
      let result;
      try {
        result = await perform(me, step);
      } catch (error) {
        log(me, `${step.op} throws ${describe(error)}`);
        throw error;
      }
      log(me, result === undefined ? step.op : `${step.op} gives ${result}`);
    }
  }

  async function perform(me, step) {
    const target = tasks.get(step.task);
    const future = futures[step.future ?? 0];
    switch (step.op) {
      case 'sleep':
        return void (await aio.sleep(step.ms));
      case 'throw':
        throw new Failure(step.tag);
      case 'catch':
        try {
          return await run(me, step.body);
        } catch (error) {
          if (error instanceof aio.CancelledError && !step.cancellation) throw error;
          return 'caught';
        }
      case 'finally':
        try {
          return await run(me, step.body);
        } finally {
          await run(me, step.cleanup);
        }
      case 'spawn':
        return void start(step);
      case 'cancel':
        return target?.cancel();
      case 'await':
        return await target;
      case 'shield':
        return target && (await aio.shield(target));
      case 'callSoon':
        return void loop.callSoon(log, me, 'soon');
      case 'callLater':
        return void loop.callLater(step.ms, log, me, 'later');
      case 'onDone':
        return void target?.addDoneCallback((done) => log(me, `sees ${outcome(done)}`));
      case 'awaitFuture':
        return await future;
      case 'setResult':
        return void future.setResult(step.tag);
      case 'setException':
        return void future.setException(new Failure(step.tag));
      case 'cancelFuture':
        return future.cancel();
      case 'timeout':
        return await aio.timeout(step.ms, (scope) => {
          latestTimeout = scope;
          return run(me, step.body);
        });
      case 'waitFor':
        return await aio.waitFor(() => run(me, step.body), step.ms);
      case 'group':
        return await aio.taskGroup(async (group) => {
          for (const child of step.children) start(child, group);
          await run(me, step.body);
        });
      case 'gather': {
        const results = await aio.gather(
          step.children.map((child) => start(child)),
          { returnExceptions: step.returnExceptions },
        );
        return results.map((result) => (result instanceof Error ? describe(result) : result)).join();
      }
      case 'wait': {
        const children = step.children.map((child) => start(child));
        const { done } = await aio.wait(children, { timeout: step.ms ?? undefined, returnWhen: step.returnWhen });
        return children.map((child) => (done.has(child) ? 'done' : 'pending')).join();
      }
      case 'hold':
        await held[step.what].acquire();
        try {
          log(me, `holds ${step.what}`);
          return await run(me, step.body);
        } finally {
          held[step.what].release();
        }
      case 'waitEvent':
        return void (await event.wait());
      case 'setEvent':
        return void event.set();
      case 'clearEvent':
        return void event.clear();
      case 'waitCondition':
        return void (await condition.wait());
      case 'notify':
        return void condition.notify(step.count);
      case 'notifyAll':
        return void condition.notifyAll();
      case 'put':
        return void (await queue.put(step.item));
      case 'get':
        return await queue.get();
      case 'putNowait':
        return void queue.putNowait(step.item);
      case 'getNowait':
        return queue.getNowait();
      case 'taskDone':
        return void queue.taskDone();
      case 'join':
        return void (await queue.join());
      case 'shutdown':
        return void queue.shutdown({ immediate: step.immediate });
      case 'waitBarrier':
        return await barrier.wait();
      case 'resetBarrier':
        return await barrier.reset();
      case 'abortBarrier':
        return await barrier.abort();
      case 'lookAtBarrier':
        return barrier.broken ? 'broken' : barrier.nWaiting;
      case 'acquireBounded':
        return void (await bounded.acquire());
      case 'releaseBounded':
        return void bounded.release();
      case 'waitForCount':
        return void (await condition.waitFor(() => counted >= step.count));
      case 'count':
        counted++;
        return void condition.notifyAll();
      case 'asCompleted':
        for await (const done of aio.asCompleted(
          step.children.map((child) => start(child)),
          { timeout: step.ms },
        )) {
          log(me, `next is ${outcome(done)}`);
          if (step.pause !== null) await aio.sleep(step.pause);
        }
        return;
      case 'waitForTask':
        return target && (await aio.waitFor(target, step.ms));
      case 'uncancel':
        return target?.done() === false ? target.uncancel() : undefined;
      case 'cancelling':
        return target?.done() === false ? target.cancelling() : undefined;
      case 'reschedule':
        return void latestTimeout?.reschedule(step.ms === null ? null : loop.time() + step.ms);
      default:
        throw new Error(`unknown operation ${step.op}`);
    }
  }

  for (const root of program.roots) start(root);
  await aio.sleep(1000);
  for (let round = 0; round < 1000; round++) {
    const unfinished = [...tasks.values()].filter((task) => !task.done());
    if (unfinished.length === 0) break;
    for (const task of unfinished) task.cancel();
    await aio.sleep(1000);
  }
  for (const [number, task] of tasks) trace.push(`t${number} ends ${outcome(task)}`);
  trace.push(`left: ${queue.qsize()} items, ${Object.values(held).filter((one) => one.locked()).length} locked`);
  return trace;
}
