import * as library from 'asyncio-ts';
import { expect, test, vi } from 'vitest';
import suite from './fake-timers.cjs';

suite({
  test,
  expect,
  library,
  install: vi.useFakeTimers,
  advance: vi.advanceTimersByTimeAsync,
  restore: vi.useRealTimers,
});
