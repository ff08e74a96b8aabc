const sinon = require('sinon');
const library = require('asyncio-ts');
const suite = require('./fake-timers.cjs');

describe('Jest', () => {
  suite({
    test,
    expect,
    library,
    install: jest.useFakeTimers,
    advance: jest.advanceTimersByTimeAsync,
    restore: jest.useRealTimers,
  });
});

describe('sinon', () => {
  suite({
    test,
    expect,
    library,
    install: sinon.useFakeTimers,
    advance: (ms) => sinon.clock.tickAsync(ms),
    restore: () => sinon.restore(),
  });
});
