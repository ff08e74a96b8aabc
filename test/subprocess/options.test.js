import { createSubprocessExec, createSubprocessShell, DEVNULL, PIPE, STDOUT } from 'asyncio-ts';
import { subprocessExec } from 'asyncio-ts/lowlevel';
import { testIgnored, testNoWarning } from '../support/ignored-options.js';

const exec = (options) => () => createSubprocessExec('true', [], options);

testNoWarning('no option that applies is warned of', async () => {
  const options = {
    stdin: DEVNULL,
    stdout: PIPE,
    stderr: STDOUT,
    cwd: '/',
    env: {},
    processGroup: true,
    killTimeout: 9,
  };
  await createSubprocessShell(':', { ...options, limit: 9 });
  await subprocessExec(() => ({}), 'true', [], options);
});

testIgnored('createSubprocessExec', 'shell', /Use createSubprocessShell/, exec({ shell: true }));
testIgnored('createSubprocessExec', 'encoding', /lines\(/, exec({ encoding: 'utf8' }));
testIgnored('createSubprocessExec', 'stdio', /stdout: PIPE/, exec({ stdio: 'pipe' }));
testIgnored('createSubprocessExec', 'timeout', /timeout\(ms/, exec({ timeout: 9 }));
testIgnored('createSubprocessExec', 'limit', /stdout: PIPE/, exec({ limit: 9 }));
testIgnored('createSubprocessShell', 'shell', /\/bin\/sh/, () => createSubprocessShell(':', { shell: 'bash' }));
testIgnored('subprocessExec', 'limit', /Its options are/, () => subprocessExec(() => ({}), 'true', [], { limit: 9 }));
testIgnored('setWriteBufferLimits', 'high', /stdin: PIPE/, async () => {
  const [transport] = await subprocessExec(() => ({}), 'true', [], { stdin: DEVNULL });
  transport.setWriteBufferLimits({ high: 9 });
});
