import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as z from 'zod';
import { mapping } from '../../model/schema-parts.js';
import { validate } from '../../readers/validate.js';
import { unlocated } from '../../readers/yaml.js';
import { messageOf, refuseFile } from '../../util/errors.js';
import type { Authorizer, Identity, Provider, TokenGenerator } from '../provider.js';
import { withDeadline } from './deadline.js';
import { combineGrants, grantShape, label, labels } from './grants.js';
import type { ModuleSettings } from './settings.js';
import { admits, identityOf, knownUser, type UserEntry, userSchema, withoutValues } from './user-entry.js';

const CALL_SECONDS = 10;

function orNothing<T>(schema: z.ZodType<T>): z.ZodType<T | undefined> {
  return schema.nullish().transform((value) => value ?? undefined);
}

const identity = mapping({
  username: label,
  groups: labels.default([]),
  directoryGroups: z.array(z.string()).optional(),
  ...grantShape,
}).transform((given): Identity => ({ ...given, ...combineGrants(given, []) }));

const RESULTS = {
  identity: orNothing(identity),
  known: orNothing(mapping({ identity, passwordStamp: z.string().min(1) })),
  user: orNothing(userSchema('is not a hash')),
  token: z.string().regex(/^[!-~]{1,8192}$/, 'must be 1 to 8192 visible ASCII characters, to fit a header'),
  verdict: orNothing(z.boolean()),
};

/** The object that a module's factory made. Nothing that comes out of it is trusted to have the right shape. */
class Plugin {
  private constructor(
    private readonly source: string,
    private readonly methods: Record<string, unknown>,
  ) {}

  static async load({ module, properties = {} }: ModuleSettings, baseDir: string): Promise<Plugin> {
    try {
      const { default: factory } = await import(pathToFileURL(locate(module, baseDir)).href);
      if (typeof factory !== 'function') throw new Error('its default export must be a function of the properties');
      const made: unknown = await withDeadline(CALL_SECONDS, factory(properties));
      if (typeof made !== 'object' || made === null) throw new Error('its function must return an object');
      return new Plugin(module, made as Record<string, unknown>);
    } catch (error) {
      refuseFile(module, messageOf(error));
    }
  }

  has(method: string): boolean {
    return typeof this.methods[method] === 'function';
  }

  refuse(message: string): never {
    refuseFile(this.source, message);
  }

  /** Throws a plain Error, since the fault is the server's and not the request's. `secret` stays out of its message. */
  async call<T>(method: string, result: z.ZodType<T>, args: unknown[], secret = ''): Promise<T> {
    let value: unknown;
    try {
      // Copies, because the caller keeps identities between requests.
      value = await withDeadline(CALL_SECONDS, this.invoke(method, structuredClone(args)));
    } catch (error) {
      const cause = secret ? messageOf(error).replaceAll(secret, '***') : messageOf(error);
      throw new Error(`${this.source}: ${method} failed: ${cause}`);
    }
    try {
      return validate(result, unlocated(value, `${this.source}: the result of ${method}`));
    } catch (error) {
      throw new Error(messageOf(withoutValues(error)));
    }
  }

  fault(): string | undefined {
    try {
      const fault = this.has('fault') ? this.invoke('fault', []) : undefined;
      if (fault instanceof Promise) fault.catch(() => undefined);
      return typeof fault === 'string' ? fault : fault ? `${this.source}: fault must return text` : undefined;
    } catch (error) {
      return `${this.source}: fault failed: ${messageOf(error)}`;
    }
  }

  private invoke(method: string, args: unknown[]): unknown {
    return Reflect.apply(this.methods[method] as () => unknown, this.methods, args);
  }
}

function locate(module: string, baseDir: string): string {
  const file = resolve(baseDir, module);
  try {
    return createRequire(resolve(baseDir, 'any.js')).resolve(existsSync(file) ? file : module);
  } catch {
    throw new Error(`there is no such file or package in ${baseDir}`);
  }
}

function userstoreOf(plugin: Plugin): Pick<Provider, 'verifyPassword' | 'lookup'> {
  let lastHash: string | undefined;
  const getUser = async (username: string): Promise<UserEntry | undefined> => {
    const user = await plugin.call('getUser', RESULTS.user, [username]);
    lastHash = user?.password ?? lastHash;
    return user;
  };
  return {
    async verifyPassword(username, password) {
      const user = await getUser(username);
      return (await admits(user, password, lastHash, username)) ? user && identityOf(user) : undefined;
    },
    lookup: async (username) => knownUser(await getUser(username)),
  };
}

export async function openModuleProvider(name: string, settings: ModuleSettings, baseDir: string): Promise<Provider> {
  const plugin = await Plugin.load(settings, baseDir);
  if (!['getUser', 'verifyPassword', 'verifyToken'].some((method) => plugin.has(method)))
    plugin.refuse('a provider needs the method getUser, verifyPassword or verifyToken');
  if (plugin.has('getUser') && (plugin.has('verifyPassword') || plugin.has('lookup')))
    plugin.refuse('getUser takes the place of verifyPassword and lookup; keep it or them');

  const provider: Provider = { name, fault: () => plugin.fault(), ...(plugin.has('getUser') && userstoreOf(plugin)) };
  if (plugin.has('verifyPassword'))
    provider.verifyPassword = (username, password) =>
      plugin.call('verifyPassword', RESULTS.identity, [username, password], password);
  if (plugin.has('verifyToken'))
    provider.verifyToken = (token) => plugin.call('verifyToken', RESULTS.identity, [token], token);
  if (plugin.has('lookup')) provider.lookup = (username) => plugin.call('lookup', RESULTS.known, [username]);
  return provider;
}

export async function openTokenGenerator(settings: ModuleSettings, baseDir: string): Promise<TokenGenerator> {
  const plugin = await Plugin.load(settings, baseDir);
  if (!plugin.has('generate')) plugin.refuse('a token generator needs the method generate');
  return { generate: (user, lifetime) => plugin.call('generate', RESULTS.token, [user, lifetime]) };
}

export async function openAuthorizer(settings: ModuleSettings, baseDir: string): Promise<Authorizer> {
  const plugin = await Plugin.load(settings, baseDir);
  if (!plugin.has('authorize')) plugin.refuse('an authorizer needs the method authorize');
  return { authorize: (request) => plugin.call('authorize', RESULTS.verdict, [request]) };
}
