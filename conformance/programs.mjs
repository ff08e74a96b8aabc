// Seeded random concurrent programs. A program is plain JSON, so that cpython.py and library.mjs can both run it.
// `perform` in cpython.py defines the operations.

export const FAMILIES = {
  tasks: ['spawn', 'cancel', 'await', 'shield', 'callback'],
  futures: ['spawn', 'cancel', 'future', 'callback'],
  timeouts: ['spawn', 'cancel', 'await', 'timeout'],
  groups: ['spawn', 'cancel', 'group', 'timeout'],
  combinators: ['spawn', 'cancel', 'gather', 'wait', 'shield', 'timeout'],
  locks: ['cancel', 'timeout', 'hold', 'hold', 'event'],
  conditions: ['cancel', 'timeout', 'condition', 'condition'],
  queues: ['cancel', 'timeout', 'queue', 'queue', 'queue'],
};
FAMILIES.mixed = [...new Set(Object.values(FAMILIES).flat())];
FAMILIES.handoffs = ['cancel'];
FAMILIES.barriers = ['cancel', 'timeout', 'barrier', 'barrier', 'barrier'];
FAMILIES.permits = ['cancel', 'timeout', 'bounded', 'bounded', 'predicate', 'predicate'];
FAMILIES.completions = ['spawn', 'cancel', 'asCompleted', 'waitForTask', 'timeout'];
FAMILIES.deadlines = ['spawn', 'cancel', 'uncancel', 'deadline', 'deadline', 'reschedule', 'group'];
FAMILIES.everything = [...new Set(Object.values(FAMILIES).flat())];

function random(seed) {
  let state = Math.imul(seed ^ 0x9e3779b9, 0x85ebca6b) >>> 0;
  return (bound) => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) % bound;
  };
}

export function generate(family, seed) {
  const below = random(seed);
  const pick = (choices) => choices[below(choices.length)];
  const times = (count, make) => Array.from({ length: count }, make);
  const roots = 2 + below(4);
  let tasks = roots;
  let serial = 0;

  const delay = () => pick([0, 0, 0, 1, 1, 2, 3]);
  const anyTask = () => below(tasks);
  const body = (depth, self) => times(1 + below(depth === 0 ? 6 : 3), () => step(depth, self));
  const child = (depth) => {
    const task = tasks++;
    return { task, body: body(depth + 1, task) };
  };
  // A task waits only for tasks numbered above it, so no task waits for itself, even through others.
  const later = (self) => self + 1 + below(Math.max(1, tasks - self - 1));

  const makers = {
    sleep: () => ({ op: 'sleep', ms: delay() }),
    throw: () => ({ op: 'throw', tag: serial++ }),
    catch: (depth, self) => ({ op: 'catch', cancellation: below(3) === 0, body: body(depth + 1, self) }),
    finally: (depth, self) => ({ op: 'finally', body: body(depth + 1, self), cleanup: body(depth + 2, self) }),
    spawn: (depth) => ({ op: 'spawn', ...child(depth) }),
    cancel: () => ({ op: 'cancel', task: anyTask() }),
    await: (_, self) => ({ op: 'await', task: later(self) }),
    shield: (_, self) => ({ op: 'shield', task: later(self) }),
    callback: () => pick([{ op: 'callSoon' }, { op: 'callLater', ms: delay() }, { op: 'onDone', task: anyTask() }]),
    future: () => ({
      op: pick(['awaitFuture', 'awaitFuture', 'setResult', 'setException', 'cancelFuture']),
      future: below(3),
      tag: serial++,
    }),
    timeout: (depth, self) => ({
      op: pick(['timeout', 'timeout', 'waitFor']),
      ms: 1 + below(3),
      body: body(depth + 1, self),
    }),
    group: (depth, self) => ({
      op: 'group',
      children: times(1 + below(3), () => child(depth)),
      body: below(2) ? body(depth + 1, self) : [],
    }),
    gather: (depth) => ({
      op: 'gather',
      returnExceptions: below(2) === 0,
      children: times(1 + below(3), () => child(depth)),
    }),
    wait: (depth) => ({
      op: 'wait',
      returnWhen: pick(['FIRST_COMPLETED', 'FIRST_EXCEPTION', 'ALL_COMPLETED']),
      ms: pick([null, 1, 2]),
      children: times(1 + below(3), () => child(depth)),
    }),
    hold: (depth, self) => ({ op: 'hold', what: pick(['lock', 'semaphore']), body: body(depth + 1, self) }),
    event: () => ({ op: pick(['waitEvent', 'waitEvent', 'setEvent', 'clearEvent']) }),
    condition: () => ({
      op: 'hold',
      what: 'condition',
      body: [
        pick([
          { op: 'waitCondition' },
          { op: 'waitCondition' },
          { op: 'notify', count: 1 + below(2) },
          { op: 'notifyAll' },
        ]),
        ...times(below(2), makers.sleep),
      ],
    }),
    queue: () =>
      below(25) === 0
        ? { op: 'shutdown', immediate: below(2) === 0 }
        : {
            op: pick(['put', 'put', 'put', 'get', 'get', 'get', 'putNowait', 'getNowait', 'taskDone', 'join']),
            item: below(10) * 1000 + serial++,
          },
    barrier: () => ({ op: below(6) ? 'waitBarrier' : pick(['resetBarrier', 'abortBarrier', 'lookAtBarrier']) }),
    bounded: () => ({ op: pick(['acquireBounded', 'releaseBounded']) }),
    predicate: () => ({
      op: 'hold',
      what: 'condition',
      body: [below(2) ? { op: 'waitForCount', count: 1 + below(3) } : { op: 'count' }],
    }),
    asCompleted: (depth) => ({
      op: 'asCompleted',
      ms: pick([null, null, 0, 1, 2]),
      pause: pick([null, 0, 1]),
      children: times(1 + below(3), () => child(depth)),
    }),
    waitForTask: (_, self) => ({ op: 'waitForTask', task: later(self), ms: pick([null, 0, 1, 2]) }),
    uncancel: (_, self) => ({ op: pick(['uncancel', 'cancelling']), task: below(2) ? self : anyTask() }),
    deadline: (depth, self) => ({
      op: pick(['timeout', 'timeout', 'waitFor']),
      ms: pick([null, 0, 0, 1, 2]),
      body: body(depth + 1, self),
    }),
    reschedule: () => ({ op: 'reschedule', ms: pick([null, 0, 1, 3]) }),
  };
  const nesting = new Set([
    'catch',
    'finally',
    'spawn',
    'timeout',
    'group',
    'gather',
    'wait',
    'hold',
    'asCompleted',
    'deadline',
  ]);
  const kinds = [
    ...FAMILIES[family],
    ...FAMILIES[family],
    'sleep',
    'sleep',
    'sleep',
    'sleep',
    'sleep',
    'catch',
    'catch',
    'finally',
    'throw',
  ];
  const flat = kinds.filter((kind) => !nesting.has(kind));
  const step = (depth, self) => makers[pick(depth < 3 ? kinds : flat)](depth, self);

  // Waiters line up on one primitive; task 0 wakes one of them and cancels one, within a single step.
  function handoffs() {
    const item = () => below(10) * 1000 + serial++;
    const hold = (what, inside) => ({ op: 'hold', what, body: [inside] });
    const [wait, wake] = pick([
      [() => ({ op: 'get' }), () => ({ op: 'put', item: item() })],
      [() => ({ op: 'put', item: item() }), () => ({ op: 'get' })],
      [() => hold('lock', makers.sleep()), () => hold('lock', makers.sleep())],
      [() => hold('semaphore', makers.sleep()), () => hold('semaphore', makers.sleep())],
      [() => hold('condition', { op: 'waitCondition' }), () => hold('condition', { op: 'notify', count: 1 })],
    ]);
    const victim = () => ({ op: 'cancel', task: 1 + below(roots) });
    const round = () => pick([[wake(), victim()], [victim(), wake()], [wake(), wake(), victim()], [wake()]]);
    const attempt = () =>
      below(3)
        ? wait()
        : { op: 'catch', cancellation: false, body: [{ op: 'timeout', ms: 1 + below(3), body: [wait()] }] };
    const driver = times(1 + below(4), () => [makers.sleep(), ...round()]).flat();
    return [driver, ...times(roots, () => times(1 + below(3), attempt))].map((steps, task) => ({ task, body: steps }));
  }

  return {
    queue: { kind: pick(['Queue', 'Queue', 'LifoQueue', 'PriorityQueue']), maxsize: below(3) },
    permits: 1 + below(2),
    roots: family === 'handoffs' ? handoffs() : times(roots, (_, task) => ({ task, body: body(0, task) })),
  };
}

/** Every program that is `program` with one operation removed. */
export function* smaller(program) {
  const count = (node) => lists(node).reduce((sum, list) => sum + list.length, 0);
  for (let index = 0; index < count(program); index++) {
    const copy = structuredClone(program);
    let rest = index;
    for (const list of lists(copy)) {
      if (rest < list.length) {
        list.splice(rest, 1);
        break;
      }
      rest -= list.length;
    }
    yield copy;
  }
}

function lists(node) {
  const own = [node.body, node.cleanup].filter(Boolean);
  return [...own, ...[...own.flat(), ...(node.roots ?? []), ...(node.children ?? [])].flatMap(lists)];
}
