import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { createSubprocessExec, createSubprocessShell, PIPE } from 'asyncio-ts';
import { real } from '../support/virtual.js';

async function idsAs(options) {
  const child = await createSubprocessShell('echo $(id -u) $(id -G)', { stdout: PIPE, cwd: '/', ...options });
  return String((await child.communicate())[0]).trim();
}
const nobody = (flag) => String(execFileSync('id', [flag, 'nobody'])).trim();

test(
  'a child runs as the user and group that it is given, or does not run',
  real(async () => {
    const cases = [
      [{ user: 'nobody' }, `${nobody('-u')} ${nobody('-g')}`],
      [{ user: 12345, group: 23456 }, '12345 23456'],
      [{ uid: 12345, gid: 23456 }, '12345 23456'],
    ];
    for (const [options, expected] of cases) {
      if (process.getuid() === 0) assert.equal(await idsAs(options), expected);
      else await assert.rejects(idsAs(options), { code: 'EPERM', message: /as another user or group/ });
    }
  }),
);

test(
  'an unknown user or group is refused',
  real(async () => {
    await assert.rejects(createSubprocessExec('true', [], { user: 'no such user' }), /not in \/etc\/passwd/);
    await assert.rejects(createSubprocessExec('true', [], { group: -1 }), /Pass a name or a numeric id/);
  }),
);
