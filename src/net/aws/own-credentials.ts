import { messageOf } from '../../util/errors.js';
import { AwsError, type Credentials, clientClass, type SdkClient, type Service } from './sdk.js';

/** By region, a client that sends nothing. It holds the SDK's chain, which keeps credentials and renews them. */
const holders = new Map<string, SdkClient>();

/** The chain keeps a key that has no end for good, though its file may hold a new one by now. */
export function forgetOwnCredentials(region: string): void {
  holders.delete(region);
}

/**
 * The server's own, from the SDK's chain. No document's `endpoint` has a say in how they are fetched.
 * The chain cannot be called off, so it is only left behind after `timeout` seconds or an abort.
 */
export async function ownCredentials(
  service: Service,
  region: string,
  timeout: number,
  signal: AbortSignal,
): Promise<Credentials> {
  const Kind = await clientClass(service);
  const holder = holders.get(region) ?? new Kind({ region, ignoreCache: true });
  holders.set(region, holder);
  signal.throwIfAborted();
  let giveUp = (): void => undefined;
  const timer = setTimeout(() => giveUp(), timeout * 1000);
  try {
    return await new Promise((resolve, reject) => {
      giveUp = () => reject(new Error(`none came within ${timeout} s`));
      signal.addEventListener('abort', giveUp);
      holder.config.credentials().then(resolve, reject);
    });
  } catch (error) {
    // A chain that hangs would hold up every later call.
    forgetOwnCredentials(region);
    signal.throwIfAborted();
    throw new AwsError(`the server has no AWS credentials: ${messageOf(error)}`, 'setup');
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', giveUp);
  }
}
