import { unescape as percentDecode, stringify } from 'node:querystring';
import { promisify } from 'node:util';
import { constants, gzip } from 'node:zlib';
import { basicAuthorization, displayUrl, retryAfter, send } from '../../net/request.js';
import { systemClock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { jsonIn } from '../../util/json.js';
import { truncate } from '../../util/text.js';
import { pacer } from '../../util/turns.js';
import { splitBucket } from './bucket.js';

export interface InfluxAddress {
  /** May hold a 1.x user and password. */
  url: string;
  /** The 1.x database, or the 2.x bucket. */
  database: string;
  /** With an organisation, writes use the 2.x API. */
  org?: string;
  token?: string;
}

export interface ResultSeries {
  tags?: Record<string, string>;
  columns?: string[];
  values?: [time: string, value: number][];
}

interface ResultChunk {
  error?: string;
  results?: { error?: string; series?: ResultSeries[] }[];
}

/** InfluxDB answered, and said no. */
export class Refusal extends Error {
  /** @param retryAfter Seconds for which it asked to be left alone. */
  constructor(
    readonly status: number,
    readonly detail: string,
    readonly retryAfter = 0,
  ) {
    super(status === 200 ? detail : `status ${status}${detail && `: ${detail}`}`);
  }
}

/** Room for the most points that a query may return, at up to 60 bytes each and their series' names. */
const MOST_ANSWER_BYTES = 128 * 2 ** 20;
const LEAST_TO_COMPRESS = 1000;
/** Not 200, which a proxy's login page has too. */
const WRITTEN = [201, 204];

const compress = promisify(gzip);

/** 1.x says `error`, 2.x says `message`, and a proxy says what it likes. */
function detailOf(body: string): string {
  const json = jsonIn(body) as { error?: unknown; message?: unknown } | undefined;
  return String(json?.error ?? json?.message ?? body).trim();
}

/** The two exchanges that history has with InfluxDB: a write of line protocol, and an InfluxQL statement. */
export class InfluxConnection {
  private readonly base: string;
  private readonly headers: Record<string, string> = {};
  private readonly secrets: string[];

  /** @param timeout Seconds for each exchange. */
  constructor(
    readonly address: InfluxAddress,
    private readonly timeout: number,
  ) {
    const url = new URL(address.url);
    const password = percentDecode(url.password);
    this.base = displayUrl(address.url).replace(/(?:\/api\/v2)?\/*$/, '');
    if (address.token) this.headers.authorization = `Token ${address.token}`;
    else if (url.username || password)
      this.headers.authorization = basicAuthorization(percentDecode(url.username), password);
    this.secrets = [this.headers.authorization?.split(' ')[1] ?? '', password].filter((secret) => secret !== '');
  }

  /** Fit for logs and users, even where a proxy's error page repeats the request's headers. */
  describe(error: unknown): string {
    const cause = this.secrets.reduce((text, secret) => text.replaceAll(secret, '***'), messageOf(error));
    return `InfluxDB at ${this.base}: ${truncate(cause.replace(/\s+/g, ' '), 300)}`;
  }

  /** Whether a failure means that the 1.x database does not exist yet. */
  lacksDatabase(error: unknown): boolean {
    return this.address.org === undefined && error instanceof Refusal && error.detail.startsWith('database not found');
  }

  /** One attempt. With no lines, it only shows whether writing is allowed. */
  async write(lines: Buffer, signal: AbortSignal): Promise<void> {
    const isLarge = lines.length > LEAST_TO_COMPRESS;
    const reply = await send({
      method: 'POST',
      url: this.base + this.writePath,
      headers: {
        ...this.headers,
        'content-type': 'text/plain; charset=utf-8',
        ...(isLarge && { 'content-encoding': 'gzip' }),
      },
      // Lines repeat so much that the quickest level does nearly as well as the default.
      body: isLarge ? await compress(lines, { level: constants.Z_BEST_SPEED }) : lines,
      timeout: this.timeout,
      signal,
    });
    if (!WRITTEN.includes(reply.status))
      throw new Refusal(reply.status, detailOf(reply.text), retryAfter(reply, systemClock.now()));
  }

  private get databaseParameters(): string {
    return stringify(splitBucket(this.address.database));
  }

  private get writePath(): string {
    const { org, database } = this.address;
    return org === undefined
      ? `/write?${this.databaseParameters}`
      : `/api/v2/write?org=${encodeURIComponent(org)}&bucket=${encodeURIComponent(database)}&precision=ns`;
  }

  /** /query is on both 1.x and 2.x, as Flux is not. A long series comes in parts. */
  async run(statement: string, signal: AbortSignal): Promise<ResultSeries[]> {
    const { status, text } = await send({
      method: 'POST',
      // Without chunks, a server's max-row-limit would cut the answer short.
      url: `${this.base}/query?${this.databaseParameters}&chunked=true`,
      headers: { ...this.headers, accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ q: statement }).toString(),
      timeout: this.timeout,
      signal,
      mostBytes: MOST_ANSWER_BYTES,
    });
    if (status !== 200) throw new Refusal(status, detailOf(text));
    const series: ResultSeries[] = [];
    const pace = pacer();
    for (const line of text.trim().split('\n')) {
      const chunk = jsonIn(line) as ResultChunk | undefined;
      const result = chunk?.results?.[0];
      const error = chunk?.error ?? result?.error;
      if (error) throw new Refusal(status, error);
      if (!chunk) throw new Error('the answer is not that of an InfluxQL server');
      for (const part of result?.series ?? []) series.push(part);
      await pace();
    }
    return series;
  }
}
