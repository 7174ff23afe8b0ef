import { createHash, pbkdf2, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { FairPool } from '../util/fair-share.js';
import type { CryptJob } from './providers/crypt-thread.js';

/** 32 MiB and three passes: one of the equivalent scrypt settings that OWASP lists. */
const COST = { log2N: 15, r: 8, p: 3 };
/** SHA-crypt hashes the whole password in every round, so a long one multiplies the cost. libxcrypt stops here too. */
const MOST_CRYPT_BYTES = 512;
/** `$id$...` (locked with `!` or not), LDAP's `{SSHA}...` and Django's `pbkdf2_sha256$...`. */
const OTHER_HASH = /^(!*\$[\w-]+[$,]|\{[\w.-]+\}.|(pbkdf2|bcrypt|argon2|scrypt)\w*[$:])/;

type Parts = Record<string, string | undefined>;

interface Scheme {
  format: RegExp;
  /** The limit that the hash passes, if any. Each is a few seconds' work, well above what is recommended. */
  passedLimit?(parts: Parts): string | undefined;
  matches(password: string, parts: Parts): Promise<boolean>;
}

function derive(password: string, salt: Buffer, { log2N, r, p }: typeof COST): Promise<Buffer> {
  const options = { N: 2 ** log2N, r, p, maxmem: 256 * r * (2 ** log2N + p) };
  return new Promise((resolve, reject) =>
    scrypt(password, salt, 32, options, (error, key) => (error ? reject(error) : resolve(key))),
  );
}

function unpadded(bytes: Buffer): string {
  return bytes.toString('base64').replace(/=+$/, '');
}

/** passlib writes `.` for `+`. */
function decoded(text = ''): Buffer {
  return Buffer.from(text.replaceAll('.', '+'), 'base64');
}

/** In constant time, whatever the lengths. */
export function sameSecret(one: string | Buffer, other: string | Buffer): boolean {
  const digest = (secret: string | Buffer): Buffer => createHash('sha256').update(secret).digest();
  return timingSafeEqual(digest(one), digest(other));
}

async function cryptMatches(job: CryptJob, digest = ''): Promise<boolean> {
  // C's crypt ends a password at NUL, so no real password holds one.
  if (job.password.includes('\0') || Buffer.byteLength(job.password) > MOST_CRYPT_BYTES) return false;
  const { crypt } = await import('./providers/crypt-thread.js');
  return sameSecret((await crypt(job)).slice(-digest.length), digest);
}

function pbkdf2Scheme(algorithm: string, bytes: number): Scheme {
  const digest = `(?<digest>[./+A-Za-z0-9]{${Math.ceil((bytes * 4) / 3)}})`;
  return {
    format: new RegExp(`^\\$pbkdf2-${algorithm}\\$(?<rounds>[1-9]\\d*)\\$(?<salt>[./+A-Za-z0-9]*)\\$${digest}$`),
    passedLimit: ({ rounds }) => (Number(rounds) > 5_000_000 ? '5000000 rounds of PBKDF2' : undefined),
    matches: async (password, { rounds, salt, digest }) =>
      sameSecret(await promisify(pbkdf2)(password, decoded(salt), Number(rounds), bytes, algorithm), decoded(digest)),
  };
}

function shaCryptScheme(id: number, scheme: 'sha256' | 'sha512', length: number): Scheme {
  const setting = '(rounds=(?<rounds>[1-9]\\d{3,})\\$)?(?!rounds=)(?<salt>[!-#%-~]{0,16})';
  return {
    format: new RegExp(`^\\$${id}\\$${setting}\\$(?<digest>[./A-Za-z0-9]{${length}})$`),
    passedLimit: ({ rounds }) => (Number(rounds) > 1_000_000 ? '1000000 rounds of SHA-crypt' : undefined),
    matches: (password, { rounds = 5000, salt = '', digest }) =>
      cryptMatches({ scheme, password, salt, rounds: Number(rounds) }, digest),
  };
}

const SCHEMES: Scheme[] = [
  {
    format: /^\$scrypt\$ln=(?<ln>[1-9]\d?),r=(?<r>[1-9]\d?),p=(?<p>[1-9]\d?)\$(?<salt>[\w+/]+)\$(?<digest>[\w+/]{43})$/,
    passedLimit({ ln, r, p }) {
      const bytes = 128 * 2 ** Number(ln) * Number(r);
      // RFC 7914 also wants N below 2^(16r).
      const within = bytes <= 2 ** 28 && bytes * Number(p) <= 2 ** 30 && Number(ln) < 16 * Number(r);
      return within ? undefined : '256 MiB for scrypt, and 1 GiB over all its passes';
    },
    matches: async (password, { ln, r, p, salt, digest }) =>
      sameSecret(
        await derive(password, decoded(salt), { log2N: Number(ln), r: Number(r), p: Number(p) }),
        decoded(digest),
      ),
  },
  {
    format: /^(?<salt>\$2[aby]\$(?<cost>0[4-9]|[1-3]\d)\$[./A-Za-z0-9]{22})(?<digest>[./A-Za-z0-9]{31})$/,
    passedLimit: ({ cost }) => (Number(cost) > 15 ? 'cost 15 for bcrypt' : undefined),
    matches: (password, { salt = '', digest }) => cryptMatches({ scheme: 'bcrypt', password, salt }, digest),
  },
  {
    // The last character carries four bits, which tells most plain words of 13 letters from a hash.
    format: /^(?<salt>[./A-Za-z0-9]{2})(?<digest>[./A-Za-z0-9]{10}[.26AEIMQUYcgkosw])$/,
    matches: (password, { salt = '', digest }) => cryptMatches({ scheme: 'des', password, salt }, digest),
  },
  pbkdf2Scheme('sha256', 32),
  pbkdf2Scheme('sha512', 64),
  shaCryptScheme(5, 'sha256', 43),
  shaCryptScheme(6, 'sha512', 86),
];

function parse(hash: string): { scheme: Scheme; parts: Parts } | undefined {
  const scheme = SCHEMES.find(({ format }) => format.test(hash));
  return scheme && { scheme, parts: scheme.format.exec(hash)?.groups ?? {} };
}

/** True also of a damaged or unsupported hash, which must never serve as a literal password. */
export function looksHashed(text: string): boolean {
  return OTHER_HASH.test(text) || parse(text) !== undefined;
}

/** Why `verifyPassword` cannot use a hash, in words that do not quote it. */
export function hashProblem(hash: string): string | undefined {
  const parsed = parse(hash);
  if (!parsed)
    return 'is not a whole hash of scrypt, bcrypt, pbkdf2_sha256, pbkdf2_sha512, sha256_crypt, sha512_crypt or des_crypt';
  const limit = parsed.scheme.passedLimit?.(parsed.parts);
  return limit && `is a hash that costs too much to check; the limit is ${limit}`;
}

/** Node has four threads for this, for files and for DNS. One user name never takes all of them, nor keeps another waiting. */
const hashing = new FairPool(3);

/** @param who Whose turn it takes. */
export async function hashPassword(password: string, who = ''): Promise<string> {
  const salt = randomBytes(16);
  const derived = await hashing.run({ tenant: who }, () => derive(password, salt, COST));
  return `$scrypt$ln=${COST.log2N},r=${COST.r},p=${COST.p}$${unpadded(salt)}$${unpadded(derived)}`;
}

/** With no usable hash it takes as long as with a new one and says no, so that timing does not tell which users exist. */
export function verifyPassword(password: string, hash: string | undefined, who = ''): Promise<boolean> {
  return hashing.run({ tenant: who }, async () => {
    const parsed = parse(hash ?? '');
    if (parsed && !parsed.scheme.passedLimit?.(parsed.parts)) return parsed.scheme.matches(password, parsed.parts);
    await derive(password, Buffer.alloc(16), COST);
    return false;
  });
}
