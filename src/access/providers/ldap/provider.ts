import { X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { LIMITS } from '../../../model/limits.js';
import { readTextFile, withoutFinalBreak } from '../../../readers/decode.js';
import type { Log } from '../../../telemetry/log.js';
import { messageOf, refuseFile } from '../../../util/errors.js';
import type { Identity, Provider } from '../../provider.js';
import { label } from '../grants.js';
import type { LdapSettings } from '../settings.js';
import { Connection, type Transport } from './connection.js';
import {
  bindAfterSearch,
  bindDirectly,
  directName,
  findByName,
  type Login,
  type Person,
  type SearchProperties,
} from './login.js';
import { identify } from './membership.js';

const MOST_PASSWORD_LENGTH = 1024;

/** To a directory, an empty password is an anonymous bind, which succeeds. Some trim one, or end it at NUL. */
function mayBindWith(password: string): boolean {
  return password.trim() !== '' && !password.includes('\0') && password.length <= MOST_PASSWORD_LENGTH;
}

function readPassword(file: string): string {
  const password = withoutFinalBreak(readTextFile(file, LIMITS.documentBytes));
  if (!mayBindWith(password)) refuseFile(file, 'it does not hold a password');
  return password;
}

function readCertificates(file: string): string {
  const text = readTextFile(file, LIMITS.documentBytes);
  try {
    new X509Certificate(text);
  } catch {
    refuseFile(file, 'it does not hold a PEM certificate');
  }
  return text;
}

export class LdapProvider implements Provider {
  readonly name: string;
  /** Only a search account can read of someone who is not logging in. */
  readonly describe: Provider['describe'];
  private readonly transport: Transport;
  /** The one that answered last comes first, so that a dead server costs its timeout once. */
  private urls: string[];
  private problem: string | undefined;

  constructor(
    private readonly settings: LdapSettings,
    private readonly log: Log,
    private readonly baseDir: string,
  ) {
    const { name, ldap_url, start_tls, ca_file, timeout } = settings;
    this.name = name;
    this.urls = ldap_url;
    const search = settings.search_properties;
    this.describe = search && ((username) => this.find(username, search));
    this.transport = { startTls: start_tls, ca: ca_file && readCertificates(resolve(baseDir, ca_file)), timeout };
    // A missing file stops the start, rather than the first login.
    this.searchPassword();
    if (!start_tls && ldap_url.some((url) => url.startsWith('ldap:')))
      log.warn({ provider: name }, 'passwords go to the directory unencrypted; use ldaps:// or start_tls: true');
    if (!settings.default_roles?.length && !settings.role_attribute && Object.keys(settings.group_mapping).length === 0)
      log.warn({ provider: name }, 'it gives its users no roles; add default_roles or group_mapping to its settings');
  }

  async verifyPassword(username: string, password: string): Promise<Identity | undefined> {
    if (!mayBindWith(password) || !label.safeParse(username.trim()).success) return undefined;
    const bind = this.binderFor(username.trim());
    if (!bind) return undefined;
    const { settings } = this;
    const warn = (cause: string): void => this.log.warn({ provider: this.name, cause }, 'a login was refused');
    return this.onAnyServer(async (connection) => {
      const person = await bind({ connection, settings, password, warn });
      return person && identify(connection, person, settings);
    });
  }

  fault(): string | undefined {
    return this.problem;
  }

  private find(username: string, search: SearchProperties): Promise<Identity | undefined> {
    const { settings } = this;
    const warn = (cause: string): void => this.log.warn({ provider: this.name, cause }, 'an author was not found');
    const account = { ...search, admin_password: this.searchPassword() };
    return this.onAnyServer(async (connection) => {
      const person = await findByName({ connection, settings, warn }, username, account);
      return person && identify(connection, person, settings);
    });
  }

  private binderFor(typed: string): ((login: Login) => Promise<Person | undefined>) | undefined {
    const search = this.settings.search_properties;
    if (search) return (login) => bindAfterSearch(login, typed, { ...search, admin_password: this.searchPassword() });
    const name = directName(this.settings, typed);
    return name === undefined ? undefined : (login) => bindDirectly(login, name);
  }

  /** The file is read each time, so that the password can be rotated. */
  private searchPassword(): string {
    const { admin_password = '', admin_password_file: file } = this.settings.search_properties ?? {};
    return file === undefined ? admin_password : readPassword(resolve(this.baseDir, file));
  }

  private async onAnyServer<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const failures: string[] = [];
    for (const url of this.urls) {
      try {
        const result = await Connection.use(url, this.transport, work);
        this.urls = [url, ...this.urls.filter((other) => other !== url)];
        this.problem = undefined;
        return result;
      } catch (error) {
        const cause = messageOf(error).replace(/[\s\0]+/g, ' ');
        failures.push(`${url}: ${cause.trim()}`);
      }
    }
    this.problem = failures.join('; ');
    throw new Error(this.problem);
  }
}
