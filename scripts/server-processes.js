// The processes of throw-away servers: their folder, their logs and their end.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isRoot } from './database-programs.js';

export const HOST = '127.0.0.1';
// Most of the servers refuse to run as root, so root runs them as `nobody`.
const owner = isRoot ? { uid: 65534, gid: 65534 } : {};

export async function freePort() {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export class ServerProcesses {
  #started = [];
  #isStopped = false;
  #folder;

  constructor(folder) {
    this.#folder = folder;
    if (isRoot) fs.chownSync(folder, owner.uid, owner.gid);
  }

  /** Makes a folder that the servers can write to, and gives its path. */
  makeFolder(name) {
    const path = join(this.#folder, name);
    fs.mkdirSync(path, { mode: 0o700 });
    if (isRoot) fs.chownSync(path, owner.uid, owner.gid);
    return path;
  }

  /** Writes a file that the servers can read, and gives its path. */
  write(name, text) {
    fs.writeFileSync(join(this.#folder, name), text, { mode: 0o644 });
    return join(this.#folder, name);
  }

  /** Runs a program to its end. `stop` waits for it, since a killed script leaves its children. */
  async run(program, args) {
    const { child, closed, failure } = this.#spawn(program, args);
    await closed;
    if (child.exitCode !== 0) throw failure();
  }

  /** Starts a server that `signal` ends, and waits until `connect` succeeds. */
  async start(program, args, signal, connect) {
    const { child, failure } = this.#spawn(program, args, signal);
    const deadline = Date.now() + 60_000;
    for (;;) {
      try {
        return await connect();
      } catch (cause) {
        const hasEnded = child.exitCode !== null || child.signalCode !== null;
        if (hasEnded || Date.now() > deadline) throw failure(cause);
        await sleep(100);
      }
    }
  }

  /** Ends what this object started, and lets it start nothing more. */
  async stop() {
    this.#isStopped = true;
    for (const { child, signal } of this.#started) if (signal) child.kill(signal);
    await Promise.all(this.#started.map(({ closed }) => closed));
  }

  #spawn(program, args, signal) {
    if (this.#isStopped) throw new Error('The servers were stopped.');
    const logFile = join(this.#folder, `${this.#started.length}.log`);
    const log = fs.openSync(logFile, 'w');
    const child = spawn(program, args, {
      ...owner,
      cwd: this.#folder,
      stdio: ['ignore', log, log],
    });
    fs.closeSync(log);
    const user = isRoot ? 'the user nobody' : 'this user';
    child.on('error', ({ code }) => fs.appendFileSync(logFile, `${code}, when run by ${user}.`));
    const closed = new Promise((resolve) => child.on('close', resolve));
    this.#started.push({ child, signal, closed });
    const failure = (cause) =>
      new Error(`${program} failed:\n${fs.readFileSync(logFile)}`, { cause });
    return { child, closed, failure };
  }
}
