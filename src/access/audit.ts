import { appendFileSync, existsSync, mkdirSync, renameSync, rmSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { readTail, sizeOf } from '../drivers/log-files.js';
import type { Runtime } from '../telemetry/runtime.js';
import { messageOf } from '../util/errors.js';
import { type JsonObject, jsonIn } from '../util/json.js';
import { formatTime, truncate } from '../util/text.js';

export interface AuditEntry {
  event: 'login' | 'login_failed' | 'denied' | 'change' | 'read';
  user: string | null;
  address: string;
  provider?: string;
  tenant?: string;
  method?: string;
  path?: string;
  status?: number;
  /** Why it was refused. */
  cause?: string;
  /** What was asked for. Never a password, a secret or a document. */
  details?: JsonObject;
}

interface AuditSettings {
  file: string;
  mostBytes: number;
  /** How many rotated files are kept, as `.1`, `.2` and so on. */
  copies: number;
}

const MOST_TEXT = 500;
const MOST_READ_BYTES = 4 * 2 ** 20;

/** JSON lines, each written before the reply is sent. */
export class AuditLog {
  /** Why the last entry could not be written. */
  problem: string | undefined;
  private size: number;

  constructor(
    private readonly settings: AuditSettings,
    private readonly runtime: Runtime,
  ) {
    mkdirSync(dirname(settings.file), { recursive: true });
    appendFileSync(settings.file, '', { mode: 0o600 });
    this.size = sizeOf(settings.file);
  }

  /** A full disk must not stop an operator from scaling, so an entry that cannot be written goes to the server's log. */
  write(entry: AuditEntry): void {
    const shorten = (_key: string, value: unknown): unknown =>
      typeof value === 'string' ? truncate(value, MOST_TEXT) : value;
    const line = Buffer.from(`${JSON.stringify({ time: formatTime(this.runtime.clock.now()), ...entry }, shorten)}\n`);
    try {
      if (this.size > 0 && this.size + line.length > this.settings.mostBytes) this.rotate();
      appendFileSync(this.settings.file, line, { mode: 0o600 });
      this.size += line.length;
      this.problem = undefined;
    } catch (error) {
      this.problem = messageOf(error);
      this.dropPart(line.length);
      this.runtime.log.error({ cause: this.problem, entry: line.toString().trim() }, 'the audit log cannot be written');
    }
  }

  /** The newest entries, oldest first. */
  latest(count: number): (AuditEntry & { time: string })[] {
    const { file } = this.settings;
    const text = readTail(`${file}.1`, Math.max(0, MOST_READ_BYTES - this.size)) + readTail(file, MOST_READ_BYTES);
    // The first line may have been cut by the read, and any by a full disk.
    return text
      .split('\n')
      .slice(-count - 1)
      .flatMap((line) => (line.startsWith('{"time"') && (jsonIn(line) as AuditEntry & { time: string })) || []);
  }

  /** A part of a line would spoil the next one too. */
  private dropPart(length: number): void {
    try {
      const written = sizeOf(this.settings.file) - this.size;
      if (written > 0 && written < length) truncateSync(this.settings.file, this.size);
    } catch {
      // The write's own failure is the one to tell.
    }
  }

  private rotate(): void {
    const { file, copies } = this.settings;
    const nameOf = (age: number): string => (age === 0 ? file : `${file}.${age}`);
    rmSync(nameOf(copies), { force: true });
    for (let age = copies - 1; age >= 0; age--) if (existsSync(nameOf(age))) renameSync(nameOf(age), nameOf(age + 1));
    this.size = 0;
  }
}
