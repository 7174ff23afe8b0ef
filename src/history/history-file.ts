import Sqlite from 'libsql';
import type { SeriesRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { decodeChunk, encodeChunk, mostBytesFor } from './chunk-codec.js';

const FORMAT = 1;
const SCHEMA = `
  create table series (
    id integer primary key, tenant text not null, deployment text not null,
    node text not null, instance text, metric text not null
  );
  create table chunks (
    id integer primary key, series integer not null,
    first_time real not null, last_time real not null, points blob not null
  );
  create index chunks_by_series on chunks (series, last_time);
  create index chunks_by_age on chunks (last_time);
  pragma user_version = ${FORMAT};
`;

export interface StoredSeries extends SeriesRef {
  id: number;
}

/** The embedded history on disk: its series, and their samples in chunks. */
export class HistoryFile {
  private readonly db: Sqlite.Database;
  /** For chunks on their way to the file. New buffers would bring on full collections of the heap. */
  private readonly scratch = Buffer.allocUnsafeSlow(2 * 2 ** 20);
  private readonly selectChunks: Sqlite.Statement;
  /** The last one, since nearly all of a seal's statements are alike, and preparing one costs half as much as running it. */
  private insertChunks: { rows: number; statement: Sqlite.Statement } | undefined;

  constructor(path: string) {
    this.db = new Sqlite(path);
    const [{ user_version: format }] = this.db.prepare('pragma user_version').all() as [{ user_version: number }];
    if (format > FORMAT) {
      this.db.close();
      throw new Error(
        `${path} has format ${format}, from a newer Tidemark; this one reads up to ${FORMAT}. Nothing was changed`,
      );
    }
    this.db.exec(
      'pragma busy_timeout = 5000; pragma page_size = 16384; pragma journal_mode = wal; pragma synchronous = normal',
    );
    if (format === 0) this.atomically(() => this.db.exec(SCHEMA));
    this.selectChunks = this.db.prepare(
      'select points from chunks where series = ? and last_time >= ? and first_time <= ? order by id',
    );
  }

  series(): StoredSeries[] {
    const rows = this.db.prepare('select * from series').all() as StoredSeries[];
    return rows.map((row) => ({ ...row, instance: row.instance ?? undefined }));
  }

  addSeries(series: readonly StoredSeries[]): void {
    if (series.length === 0) return;
    this.atomically(() => {
      for (const some of chunked(series, 500)) {
        const rows = some.flatMap(({ id, tenant, deployment, node, instance, metric }) => [
          id,
          tenant,
          deployment,
          node,
          instance ?? null,
          metric,
        ]);
        this.db.prepare(`insert into series values ${some.map(() => '(?, ?, ?, ?, ?, ?)').join()}`).run(rows);
      }
    });
  }

  /** Makes what has been written outlast a power cut. */
  sync(): void {
    this.db.exec('pragma wal_checkpoint(passive)');
  }

  /** @param flatPointsOf A series' times and values by turns. Readers put them in order. */
  addChunks(ids: readonly number[], flatPointsOf: (series: number) => Float64Array): void {
    let room = this.scratch;
    const rows = ids.flatMap((series) => {
      const flat = flatPointsOf(series);
      const fits = mostBytesFor(flat) <= room.length;
      const chunk = encodeChunk(flat, fits ? room : undefined);
      if (fits) room = room.subarray(chunk.length);
      let [first, last] = [flat[0] as number, flat[0] as number];
      for (let at = 2; at < flat.length; at += 2) {
        first = Math.min(first, flat[at] as number);
        last = Math.max(last, flat[at] as number);
      }
      return [series, first, last, chunk];
    });
    const insert =
      this.insertChunks?.rows === ids.length ? this.insertChunks.statement : this.prepareInsert(ids.length);
    // One that fails is not used again.
    this.insertChunks = undefined;
    this.atomically(() => insert.run(rows));
    this.insertChunks = { rows: ids.length, statement: insert };
  }

  /** In order of writing. A chunk that straddles an end comes whole. */
  *chunks(series: number, from: number, to: number): Generator<Float64Array> {
    const rows = this.selectChunks.all([series, from, to]) as { points: ArrayBuffer }[];
    for (const row of rows) yield decodeChunk(new Uint8Array(row.points));
  }

  /** Deletes up to `most` chunks, and returns how many it did. */
  deleteChunksBefore(time: number, most: number): number {
    return this.write('delete from chunks where id in (select id from chunks where last_time < ? limit ?)', [
      time,
      most,
    ]);
  }

  /** Among the `count` ids from `first` on. */
  seriesWithoutChunks(first: number, count: number): StoredSeries[] {
    const rows = this.db
      .prepare(
        'select * from series where id >= ? and id < ? and not exists (select 1 from chunks where series = series.id)',
      )
      .all([first, first + count]) as StoredSeries[];
    return rows.map((row) => ({ ...row, instance: row.instance ?? undefined }));
  }

  deleteSeries(ids: readonly number[]): void {
    this.write('delete from series where id in (select value from json_each(?))', [JSON.stringify(ids)]);
  }

  close(): void {
    this.db.close();
  }

  private prepareInsert(rows: number): Sqlite.Statement {
    const values = new Array(rows).fill('(?, ?, ?, ?)').join();
    return this.db.prepare(`insert into chunks (series, first_time, last_time, points) values ${values}`);
  }

  private write(sql: string, values: unknown[]): number {
    return this.atomically(() => this.db.prepare(sql).run(values).changes);
  }

  /** Takes the lock first. A prepared statement that met another's lock would stay in progress, and bar every later commit. */
  private atomically<T>(body: () => T): T {
    this.db.exec('begin immediate');
    try {
      const result = body();
      this.db.exec('commit');
      return result;
    } catch (error) {
      if (this.db.inTransaction) this.db.exec('rollback');
      throw error;
    }
  }
}
