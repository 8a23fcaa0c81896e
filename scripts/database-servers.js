// Throw-away database servers on loopback, set up for speed and not to keep their data.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import mongoose from 'mongoose';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { findMariaDb, findMongoDb, findMySql, findPostgres } from './database-programs.js';
import { freePort, HOST, ServerProcesses } from './server-processes.js';

/** Servers with their data in one folder. Each `start` method starts one, and gives its URL. */
export class DatabaseServers {
  #processes;
  #password = randomUUID();

  constructor(folder) {
    this.#processes = new ServerProcesses(folder);
  }

  async startPostgres() {
    const [programs, data] = [findPostgres(), this.#processes.makeFolder('postgres')];
    const passwordFile = this.#processes.write('password', this.#password);
    const access = ['--username=test', `--pwfile=${passwordFile}`, '--auth=password'];
    const setup = [data, ...access, '--locale=C.UTF-8', '--no-sync'];
    await this.#processes.run(join(programs, 'initdb'), setup);
    const port = await freePort();
    const url = `postgres://test:${this.#password}@${HOST}:${port}/postgres`;
    const args = ['-D', data, '-h', HOST, '-p', port, '-k', '', '-F', '--full-page-writes=off'];
    // On SIGTERM, PostgreSQL would wait for its clients to leave.
    await this.#processes.start(join(programs, 'postgres'), args, 'SIGINT', async () => {
      const client = new pg.Client(url);
      await client.connect();
      await client.end();
    });
    return url;
  }

  async startMariaDb() {
    const [program, data] = [findMariaDb(), this.#processes.makeFolder('mariadb')];
    const options = [...innoDbOptions(data), '--innodb-log-file-size=16M', '--debug-no-sync'];
    await this.#processes.run('mariadb-install-db', [...options, '--force', '--skip-test-db']);
    return this.#startMySqlOrMariaDb('mariadb', program, data, options);
  }

  async startMySql() {
    const [program, data] = [findMySql(), this.#processes.makeFolder('mysql')];
    const options = [...innoDbOptions(data), '--skip-log-bin', '--performance-schema=OFF'];
    await this.#processes.run(program, [...options, '--initialize-insecure']);
    return this.#startMySqlOrMariaDb('mysql', program, data, [...options, '--mysqlx=OFF']);
  }

  /** A replica set of one, since a lone server has no transactions. */
  async startMongoDb() {
    const [program, data] = [findMongoDb(), this.#processes.makeFolder('mongodb')];
    const port = await freePort();
    const url = `mongodb://${HOST}:${port}/?directConnection=true`;
    const args = [
      `--dbpath=${data}`,
      `--bind_ip=${HOST}`,
      `--port=${port}`,
      '--nounixsocket',
      '--replSet=test',
      '--oplogSize=64',
      '--wiredTigerCacheSizeGB=0.25',
      '--setParameter=diagnosticDataCollectionEnabled=false',
    ];
    const replSetInitiate = {
      _id: 'test',
      members: [{ _id: 0, host: `${HOST}:${port}` }],
      // Otherwise each write waits for the disk.
      writeConcernMajorityJournalDefault: false,
    };
    await this.#processes.start(program, args, 'SIGKILL', async () => {
      const client = new mongoose.mongo.MongoClient(url, { serverSelectionTimeoutMS: 500 });
      try {
        const admin = client.db('admin');
        const { setName, isWritablePrimary } = await admin.command({ hello: 1 });
        if (!setName) await admin.command({ replSetInitiate });
        if (!isWritablePrimary) throw new Error('MongoDB is not the primary yet.');
      } finally {
        await client.close();
      }
    });
    return url;
  }

  /** Stops the servers that this object started, also those that are still starting. */
  stop() {
    return this.#processes.stop();
  }

  async #startMySqlOrMariaDb(name, program, data, options) {
    const user = `test@'${HOST}'`;
    const setup = `CREATE USER ${user} IDENTIFIED BY '${this.#password}';\nGRANT ALL ON *.* TO ${user};\n`;
    const port = await freePort();
    const url = `mysql://test:${this.#password}@${HOST}:${port}/mysql`;
    const args = [
      ...options,
      `--bind-address=${HOST}`,
      `--port=${port}`,
      `--socket=${join(data, 'socket')}`,
      `--init-file=${this.#processes.write(`${name}.sql`, setup)}`,
      '--skip-name-resolve',
      '--character-set-server=utf8mb4',
    ];
    await this.#processes.start(program, args, 'SIGKILL', async () => {
      await (await mysql.createConnection(url)).end();
    });
    return url;
  }
}

function innoDbOptions(data) {
  return [
    '--no-defaults',
    `--datadir=${data}`,
    '--innodb-flush-log-at-trx-commit=0',
    '--innodb-flush-method=nosync',
    '--innodb-doublewrite=0',
    '--innodb-file-per-table=0',
  ];
}
