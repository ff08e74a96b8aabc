import assert from 'node:assert/strict';
import { readdirSync, readlinkSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

/** The open descriptors, as `number target`, without those that libuv opens for itself on first use. */
export function descriptors() {
  return readdirSync('/dev/fd').flatMap((fd) => {
    try {
      const target = readlinkSync(`/dev/fd/${fd}`);
      return /^(anon_inode|\/dev\/null)/.test(target) ? [] : `${fd} ${target}`;
    } catch (error) {
      // The listing's own descriptor is gone by now. Where these are not links, the number must do.
      return error.code === 'EINVAL' ? fd : [];
    }
  });
}

/** Runs `fn`, and fails if a descriptor that it opened stays open. */
export async function leavesNoDescriptor(fn) {
  const before = new Set(descriptors());
  const opened = () => descriptors().filter((one) => !before.has(one));
  const result = await fn();
  // The listing that ends the wait is the one to judge: a name look-up on another thread opens files at any moment.
  let left = opened();
  for (let tries = 0; tries < 500 && left.length > 0; tries++) {
    await delay(10);
    left = opened();
  }
  assert.deepEqual(left, [], 'descriptors were left open');
  return result;
}
