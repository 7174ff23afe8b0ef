import { createHash, createHmac } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { RE2JS } from 're2js';
import { FatalDriverError } from '../../../drivers/driver.js';
import { messageOf } from '../../../util/errors.js';
import { quote } from '../../../util/text.js';

const PUBLIC_KEY = /(?:^|\s)(?:ssh|ecdsa|sk)-\S+\s+(AAAA[\w+/=]+)/;

function fingerprint(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;
}

/** A key starts with the name of its type, after that name's length. */
function typeOf(key: Buffer): string {
  return key.toString('latin1', 4, 4 + (key[3] ?? 0));
}

function keyIn(line: string): Buffer | undefined {
  const encoded = PUBLIC_KEY.exec(line)?.[1];
  return encoded === undefined ? undefined : Buffer.from(encoded, 'base64');
}

function namesHost(patterns: string, name: string): boolean {
  if (patterns.startsWith('|1|')) {
    const [salt = '', hash] = patterns.slice(3).split('|');
    return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  }
  const fits = (glob: string): boolean =>
    /[*?]/.test(glob)
      ? RE2JS.matches(RE2JS.quote(glob).replaceAll('\\*', '.*').replaceAll('\\?', '.'), name)
      : glob === name;
  const fitting = patterns
    .toLowerCase()
    .split(',')
    .filter((pattern) => fits(pattern.replace(/^!/, '')));
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith('!'));
}

interface HostKeys {
  /** The types of the trusted keys. A host has several keys, and must be asked for one of these. */
  types: string[];
  /** Why the key is not trusted, if it is not. */
  objection(key: Buffer): string | undefined;
}

/** @param pinned Public keys or fingerprints. Where there are any, the file only revokes. */
export async function hostKeys(host: string, port: number, pinned: readonly string[], file: string): Promise<HostKeys> {
  const name = (port === 22 ? host : `[${host}]:${port}`).toLowerCase();
  const text = await readFile(file, 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return '';
    throw new FatalDriverError(`${file} cannot be read: ${messageOf(error)}`);
  });
  const known: Buffer[] = [];
  const revoked: Buffer[] = [];
  for (const line of text.split('\n')) {
    const [first = '#'] = line.trim().split(/\s+/);
    const key = keyIn(line);
    if (key && first === '@revoked') revoked.push(key);
    else if (key && !/^[#@]/.test(first) && namesHost(first, name)) known.push(key);
  }
  const pins = pinned
    .flatMap((pin) => pin.split('\n'))
    .map((line) => line.trim())
    .filter((line) => line && !line.startsWith('#'));
  const trusted = (pins.length > 0 ? pins : known).map((entry) => {
    if (typeof entry === 'string' && entry.startsWith('SHA256:')) return { print: entry, type: [] };
    const key = typeof entry === 'string' ? keyIn(entry) : entry;
    if (!key)
      throw new FatalDriverError(
        `the host_key ${quote(String(entry).slice(0, 20))} is neither a public key nor a SHA256: fingerprint`,
      );
    return { print: fingerprint(key), type: [typeOf(key)] };
  });
  return {
    types: trusted.flatMap(({ type }) => type),
    objection(key) {
      const print = fingerprint(key);
      const line = `${typeOf(key)} ${key.toString('base64')}`;
      const subject = `the host key of ${name}, ${typeOf(key)} ${print},`;
      if (revoked.some((other) => other.equals(key))) return `${subject} is revoked in ${file}`;
      if (trusted.some((entry) => entry.print === print)) return undefined;
      if (pins.length > 0) return `${subject} is not its host_key. If the host was rebuilt, set host_key to: ${line}`;
      return known.length > 0
        ? `${subject} has changed. If the host was rebuilt, replace its line in ${file} with: ${name} ${line}`
        : `${subject} is unknown. If that fingerprint is the host's, set agent_config.host_key to it, or add this line to ${file}: ${name} ${line}`;
    },
  };
}
