// A project outside the checkout, with the packed package installed in it. It needs npm's registry.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { manifest, root } from '../scripts/tools.js';

export class Project {
  folder = mkdtempSync(join(tmpdir(), 'asyncio-ts-toolchains-'));
  env = {
    // npm and the test runner pass their settings down, and those would mislead a nested one.
    ...Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^(npm_(config_local|package)|NODE_TEST)/.test(name)),
    ),
    PATH: `${join(this.folder, 'node_modules/.bin')}${delimiter}${process.env.PATH}`,
    DO_NOT_TRACK: '1',
    DENO_NO_UPDATE_CHECK: '1',
    NEXT_TELEMETRY_DISABLED: '1',
    NO_COLOR: '1',
  };

  /** Copies the folder `template`, and installs its packages and ours. */
  async install(template) {
    cpSync(join(root, template), this.folder, { recursive: true });
    await this.command(['npm', 'pack', '--silent', '--ignore-scripts', '--pack-destination', this.folder], root);
    const tarball = `./asyncio-ts-${manifest.version}.tgz`;
    await this.command(['npm', 'install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', tarball]);
  }

  /** Runs a command, and gives its exit code and all that it printed. */
  attempt = ([program, ...args], cwd = this.folder) =>
    promisify(execFile)(program, args, { cwd, env: this.env, timeout: 300_000 }).then(
      ({ stdout, stderr }) => ({ code: 0, output: stdout + stderr }),
      ({ code, stdout, stderr }) => ({ code, output: `${stdout}${stderr}` }),
    );

  /** Runs a command, which must succeed, and gives all that it printed. */
  command = async (words, cwd) => {
    const { code, output } = await this.attempt(words, cwd);
    assert.equal(code, 0, `${words.join(' ')}\n${output}`);
    return output;
  };

  write = (name, text) => {
    mkdirSync(dirname(join(this.folder, name)), { recursive: true });
    writeFileSync(join(this.folder, name), text);
    return name;
  };

  /** Starts a server, and waits until `url` answers. Gives what it has printed so far, and a way to stop it. */
  async serve([program, ...args], url, cwd = this.folder) {
    const child = spawn(program, args, { cwd, env: this.env, stdio: ['ignore', 'pipe', 'pipe'] });
    const ended = once(child, 'exit');
    const server = { output: '', stop: () => child.kill('SIGKILL') && ended };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (server.output += data));
    for (let tries = 0; !(await fetch(url).catch(() => false)); tries++) {
      if (child.exitCode !== null || tries === 600) {
        await server.stop();
        assert.fail(`${program} did not start.\n${server.output}`);
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    return server;
  }

  remove() {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
