import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import { existsSync, linkSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { TidemarkError } from '../util/errors.js';

/** The keys that seal secrets, one to a line in a file apart from the database. The first seals; all open. */
export class KeyRing {
  constructor(private readonly file: string) {}

  /** `purpose` is authenticated too, so a sealed value cannot be moved to another tenant or name. */
  seal(text: string, purpose: string): string {
    if (!existsSync(this.file)) this.create();
    const [id, key] = [...this.keys()][0] as [string, Buffer];
    const nonce = randomBytes(12);
    const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(Buffer.from(purpose));
    const body = Buffer.concat([cipher.update(text), cipher.final()]);
    return ['v1', id, ...[nonce, cipher.getAuthTag(), body].map((part) => part.toString('base64url'))].join('.');
  }

  open(sealed: string, purpose: string): string {
    const [, id = '', ...parts] = sealed.split('.');
    const key = existsSync(this.file) ? this.keys().get(id) : undefined;
    if (!key)
      throw new TidemarkError(
        'service_unavailable_error',
        `a secret was sealed with key ${id}, which is not in ${this.file}; every replica and worker needs the same file`,
      );
    const [nonce, tag, body] = parts.map((part) => Buffer.from(part, 'base64url')) as [Buffer, Buffer, Buffer];
    const decipher = createDecipheriv('aes-256-gcm', key, nonce, { authTagLength: 16 })
      .setAAD(Buffer.from(purpose))
      .setAuthTag(tag);
    return Buffer.concat([decipher.update(body), decipher.final()]).toString();
  }

  canOpen(sealed: string): boolean {
    return existsSync(this.file) && this.keys().has(sealed.split('.')[1] ?? '');
  }

  /** The id of the key that seals, after putting a new one first where asked. It is on disk before anything uses it. */
  sealingKey(renew: boolean): string {
    if (!existsSync(this.file)) this.create();
    else if (renew) renameSync(this.draft(readFileSync(this.file, 'utf8')), this.file);
    return [...this.keys().keys()][0] as string;
  }

  private draft(olderKeys: string): string {
    const draft = `${this.file}.${process.pid}`;
    writeFileSync(draft, `${randomBytes(32).toString('base64')}\n${olderKeys}`, { mode: 0o600, flush: true });
    return draft;
  }

  private keys(): Map<string, Buffer> {
    const keys = readFileSync(this.file, 'utf8')
      .split(/\s+/)
      .filter(Boolean)
      .map((line) => Buffer.from(line, 'base64'));
    if (keys.length === 0 || keys.some((key) => key.length !== 32))
      throw new TidemarkError('service_unavailable_error', `each line of ${this.file} must be 32 bytes in base64`);
    return new Map(keys.map((key) => [createHash('sha256').update(key).digest('hex').slice(0, 8), key]));
  }

  /** A link fails where the file exists, so of two processes that share a folder, one's key wins whole. */
  private create(): void {
    const draft = this.draft('');
    try {
      linkSync(draft, this.file);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    } finally {
      rmSync(draft);
    }
  }
}
