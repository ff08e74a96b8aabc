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
  for (let tries = 0; tries < 500 && opened().length > 0; tries++) await delay(10);
  assert.deepEqual(opened(), [], 'descriptors were left open');
  return result;
}
