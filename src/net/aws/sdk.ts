import { messageOf } from '../../util/errors.js';

/** What a call's failure says of it. */
export type FailureKind =
  /** Credentials, rights or a package are lacking, so nothing was done. */
  | 'setup'
  /** AWS has refused it, and would again. */
  | 'refused'
  /** AWS has refused it for now. */
  | 'busy'
  /** It may have been carried out. */
  | 'unknown'
  /** No answer came, and `cause` says why. */
  | 'unanswered';

export class AwsError extends Error {
  constructor(
    message: string,
    readonly kind: FailureKind,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export interface SdkClient {
  config: { credentials(): Promise<Credentials> };
}

/** One of AWS's APIs. */
export interface Service<Client extends SdkClient = SdkClient> {
  /** Its package's name, after `@aws-sdk/client-`. */
  name: string;
  load(): Promise<new (config: object) => Client>;
}

const loaded = new WeakMap<Service, unknown>();

/** The SDK is an optional package. */
export async function clientClass<Client extends SdkClient>(
  service: Service<Client>,
): ReturnType<Service<Client>['load']> {
  try {
    if (!loaded.has(service)) loaded.set(service, await service.load());
    return loaded.get(service) as new (
      config: object,
    ) => Client;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    const advice = `run "npm install @aws-sdk/client-${service.name}" where Tidemark is installed, and restart it`;
    throw new AwsError(`a part of the AWS SDK is missing: ${advice}`, 'setup');
  }
}

const THROTTLED = /Throttl|^RequestLimitExceeded|^TooManyRequests/;
const IN_PROGRESS = /^(ScalingActivityInProgress|ResourceContention)/;
const NOT_ALLOWED =
  /^(AccessDenied|Unauthorized|AuthFailure|UnrecognizedClient|InvalidClientTokenId|ExpiredToken|InvalidSignature|SignatureDoesNotMatch|RequestExpired)/;

/** AWS throttles with a 400 or a 503 as well as with a 429, so the error's name comes first. */
export function isThrottled(error: unknown, status: number): boolean {
  return status === 429 || THROTTLED.test((error as Error).name);
}

/** For an error that the SDK has made of an answer with this status. */
export function describeAnswer(error: unknown, status: number): [text: string, kind: FailureKind] {
  const { name, $fault } = error as Error & { $fault?: string };
  // The SDK gives a fault only to an error that it could read.
  const text = $fault ? `${name}: ${messageOf(error)}` : `the answer, with status ${status}, is not one of AWS's`;
  if (isThrottled(error, status) || IN_PROGRESS.test(name)) return [text, 'busy'];
  if (status === 401 || status === 403 || NOT_ALLOWED.test(name)) return [text, 'setup'];
  return [text, status >= 400 && status < 500 && status !== 408 ? 'refused' : 'unknown'];
}
