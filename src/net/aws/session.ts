import { createHash } from 'node:crypto';
import type { STS } from '@aws-sdk/client-sts';
import type { AwsAccess } from '../../model/aws-access.js';
import { maskSecrets } from '../../model/secret-text.js';
import type { Clock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { truncate } from '../../util/text.js';
import type { OutboundPolicy } from '../outbound.js';
import { forgetOwnCredentials, ownCredentials } from './own-credentials.js';
import {
  AwsError,
  type Credentials,
  clientClass,
  describeAnswer,
  isThrottled,
  type SdkClient,
  type Service,
} from './sdk.js';

export interface Surroundings {
  outbound: OutboundPolicy;
  clock: Clock;
  signal: AbortSignal;
  /** Seconds for each request. */
  timeout: number;
  /** Whether to wait and ask again when throttled. A poll does not, since the next is near. */
  patient?: boolean;
}

/** A signed request, as the SDK hands it to its transport. */
interface SdkRequest {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  headers: Record<string, string>;
  body?: string | Uint8Array;
}

type Call<Client, Output> = (client: Client) => Promise<Output>;

const MOST_TRIES = 5;
const MOST_PAGES = 200;
const LONGEST_MESSAGE = 600;
/** The shortest that AWS grants, and so within every role's limit. */
const ROLE_SECONDS = 900;
const ROLE_RENEWED_AFTER = 600;

const TOKENS: Service<STS> = { name: 'sts', load: async () => (await import('@aws-sdk/client-sts')).STS };

/** By `identity`. */
const roles = new Map<string, { credentials: Credentials; renewAt: number }>();

/** The calls of one poll or one change. The SDK signs and reads them, and they travel through the outbound policy. */
export class AwsSession {
  /** Differs between any two ways in, so that what is kept for one is never given to another. */
  readonly identity: string;

  constructor(
    private readonly access: AwsAccess,
    private readonly surroundings: Surroundings,
  ) {
    const { region, endpoint, access_key_id, secret_access_key, session_token, role_arn, external_id } = access;
    const parts = [region, endpoint, access_key_id, secret_access_key, session_token, role_arn, external_id];
    this.identity = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
  }

  /**
   * Throws an AwsError, or the signal's reason. `action` names the call in messages.
   * The SDK reads any 200 as a success, so `call` should throw where a reply lacks what AWS always gives.
   */
  async call<Client extends SdkClient, Output>(
    service: Service<Client>,
    action: string,
    call: Call<Client, Output>,
  ): Promise<Output> {
    try {
      return await this.callAs(await this.credentials(service), service, action, call);
    } catch (error) {
      if (error instanceof AwsError && error.kind === 'setup') {
        // A role's session can be revoked before it ends.
        roles.delete(this.identity);
        if (this.access.access_key_id === undefined) forgetOwnCredentials(this.access.region);
      }
      throw error;
    }
  }

  /** Every page's items. A page may be short or empty and still have another after it. */
  async list<Client extends SdkClient, Item>(
    service: Service<Client>,
    action: string,
    page: (client: Client, token: string | undefined) => Promise<[items: Item[], next: string | undefined]>,
  ): Promise<Item[]> {
    const all: Item[] = [];
    let token: string | undefined;
    for (let pages = 0; pages < MOST_PAGES; pages++) {
      const [items, next] = await this.call(service, action, (client) => page(client, token));
      all.push(...items);
      if (!next) return all;
      token = next;
    }
    throw new AwsError(`${action} goes on for more than ${MOST_PAGES} pages`, 'unknown');
  }

  private async credentials(service: Service): Promise<Credentials> {
    const { role_arn: RoleArn, external_id: ExternalId } = this.access;
    if (RoleArn === undefined) return this.firstCredentials(service);
    const now = this.surroundings.clock.monotonic();
    for (const [identity, { renewAt }] of roles) if (renewAt <= now) roles.delete(identity);
    const kept = roles.get(this.identity);
    if (kept) return kept.credentials;
    const input = { RoleArn, ExternalId, RoleSessionName: 'tidemark', DurationSeconds: ROLE_SECONDS };
    const { Credentials: given } = await this.callAs(
      await this.firstCredentials(TOKENS),
      TOKENS,
      'AssumeRole',
      (client) => client.assumeRole(input),
    );
    if (!given?.AccessKeyId || !given.SecretAccessKey) throw new AwsError('AssumeRole gave no credentials', 'setup');
    const credentials = {
      accessKeyId: given.AccessKeyId,
      secretAccessKey: given.SecretAccessKey,
      sessionToken: given.SessionToken,
    };
    roles.set(this.identity, { credentials, renewAt: now + ROLE_RENEWED_AFTER });
    return credentials;
  }

  /** A key whose secret is empty is still a key. Only a document that gives none has been allowed the server's own. */
  private async firstCredentials(service: Service): Promise<Credentials> {
    const { region, access_key_id: id, secret_access_key: secret = '', session_token: token } = this.access;
    const { timeout, signal } = this.surroundings;
    if (id === undefined) return ownCredentials(service, region, timeout, signal);
    return { accessKeyId: id.trim(), secretAccessKey: secret.trim(), sessionToken: token?.trim() };
  }

  private async callAs<Client extends SdkClient, Output>(
    credentials: Credentials,
    service: Service<Client>,
    action: string,
    call: Call<Client, Output>,
  ): Promise<Output> {
    const { clock, signal, patient } = this.surroundings;
    const Kind = await clientClass(service);
    for (let tries = 1; ; tries++) {
      let status: number | undefined;
      const handle = async (request: SdkRequest): Promise<object> => {
        const { status: statusCode, headers, bytes: body } = await this.send(request);
        status = statusCode;
        return { response: { statusCode, headers, body } };
      };
      const client = new Kind({
        region: this.access.region,
        endpoint: this.access.endpoint,
        credentials: { ...credentials },
        requestHandler: { handle },
        // The SDK would repeat a call whose answer was lost, and not every call can be repeated.
        maxAttempts: 1,
        // The server's environment may say "auto", which asks the metadata service.
        defaultsMode: 'standard',
        useQueueUrlAsEndpoint: false,
      });
      try {
        return await call(client);
      } catch (error) {
        signal.throwIfAborted();
        if (status === undefined) throw new AwsError(`${action}: ${messageOf(error)}`, 'unanswered', { cause: error });
        if (!patient || tries === MOST_TRIES || !isThrottled(error, status)) {
          const [text, kind] = describeAnswer(error, status);
          // An answer to a bad signature repeats the request's headers.
          const masked = maskSecrets(text, [credentials.sessionToken ?? '']);
          throw new AwsError(`${action}: ${truncate(masked, LONGEST_MESSAGE)}`, kind);
        }
        await clock.sleep(2 ** (tries - 1) * (0.5 + Math.random() / 2), signal);
      }
    }
  }

  private send({
    method,
    protocol,
    hostname,
    port,
    path,
    headers,
    body,
  }: SdkRequest): ReturnType<OutboundPolicy['send']> {
    const { outbound, timeout, signal } = this.surroundings;
    const url = `${protocol}//${hostname}${port ? `:${port}` : ''}${path}`;
    // These services speak JSON or forms, which are text.
    const text = body instanceof Uint8Array ? new TextDecoder().decode(body) : body;
    return outbound.send({ method, url, headers, body: text, timeout, signal });
  }
}
