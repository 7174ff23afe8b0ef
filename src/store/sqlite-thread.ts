// SQLite cannot pause within a statement, so one that scans a large table, or writes many megabytes, runs on a thread.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { CompiledQuery, type DatabaseConnection, type Driver, type QueryResult } from 'kysely';
import type Sqlite from 'libsql';

const IDLE_SECONDS = 10;

/**
 * A statement that meets a lock stays in progress, and until it ends nothing on its connection is committed.
 * libsql has no call to reset one. So it is resumed with writing forbidden: a write then fails for good, and `get`
 * resets a read. The thread is given this function's text, so it may use nothing else of this file.
 */
export function endStatement(file: Sqlite.Database, statement: Sqlite.Statement, values: readonly unknown[]): void {
  file.exec('pragma query_only = on');
  try {
    statement.get(values);
  } catch {
    // The caller has the error that matters.
  } finally {
    file.exec('pragma query_only = off');
  }
}

/** Given as text, so that it runs from the source as well as from a build. An error's `code` would not survive cloning. */
const THREAD = `
const { parentPort, workerData } = require('node:worker_threads');
const file = new (require(workerData.libsql))(workerData.path);
const endStatement = ${endStatement};
let ready = false;
function run({ sql, parameters }) {
  if (!ready) file.exec(workerData.settings);
  ready = true;
  // On a full disk SQLite has rolled back already.
  if (sql === 'rollback' && !file.inTransaction) return { rows: [] };
  const statement = file.prepare(sql);
  const values = parameters.map((value) => (value instanceof Uint8Array ? Buffer.from(value.buffer, value.byteOffset, value.length) : value));
  try {
    return statement.reader ? { rows: statement.all(values) } : { rows: [], numAffectedRows: BigInt(statement.run(values).changes) };
  } catch (error) {
    endStatement(file, statement, values);
    throw error;
  }
}
parentPort.on('message', (query) => {
  if (query === null) return file.close(), parentPort.close();
  try {
    parentPort.postMessage(run(query));
  } catch ({ message, code }) {
    parentPort.postMessage({ failure: { message, code } });
  }
});`;

/** One connection, on a thread that starts when it is needed and ends when it is idle. */
export class SqliteThread implements Driver, DatabaseConnection {
  private worker: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;
  private lastInLine: Promise<void> = Promise.resolve();
  private release: () => void = () => undefined;

  constructor(
    private readonly path: string,
    private readonly settings: string,
  ) {}

  async init(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    const ahead = this.lastInLine;
    let release = (): void => undefined;
    this.lastInLine = new Promise((resolve) => {
      release = resolve;
    });
    await ahead;
    clearTimeout(this.idle);
    this.release = release;
    return this;
  }

  async releaseConnection(): Promise<void> {
    this.worker?.unref();
    this.idle = setTimeout(() => this.destroy(), IDLE_SECONDS * 1000).unref();
    this.release();
  }

  async beginTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('begin'));
  }

  async commitTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('commit'));
  }

  async rollbackTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('rollback'));
  }

  async executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    this.worker ??= this.start();
    this.worker.ref();
    this.worker.postMessage({ sql, parameters });
    const [answer] = await once(this.worker, 'message');
    if (answer.failure) throw Object.assign(new Error(answer.failure.message), answer.failure);
    return answer;
  }

  streamQuery(): never {
    throw new Error('the store does not stream queries');
  }

  async destroy(): Promise<void> {
    await this.acquireConnection();
    const { worker } = this;
    this.worker = undefined;
    worker?.ref();
    worker?.postMessage(null);
    if (worker) await new Promise((resolve) => worker.once('exit', resolve));
    this.release();
  }

  private start(): Worker {
    const { path, settings } = this;
    const workerData = { libsql: createRequire(import.meta.url).resolve('libsql'), path, settings };
    return new Worker(THREAD, { eval: true, execArgv: [], workerData }).on('error', () => {
      this.worker = undefined;
    });
  }
}
