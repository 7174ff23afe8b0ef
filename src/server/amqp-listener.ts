import type { ServiceStatus, Services } from '../api/route.js';
import { AmqpSubscription, parseMessages } from '../ingest/formats/amqp.js';
import { displayUrl } from '../net/request.js';
import { readTextFile } from '../readers/decode.js';
import { repeat } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import type { Config } from './config.js';
import type { Shutdown } from './shutdown.js';

const CHECK_SECONDS = 2;

/** Resolves after the first try to connect, whether or not the broker is there. It keeps trying from then on. */
export async function listenAmqp(
  { intake, catchUp, store, clock, log }: Services,
  url: string,
  { amqp_ca_file: caFile, amqp_exchange: exchange, amqp_tenant: tenant }: Config,
  shutdown: Shutdown,
): Promise<() => ServiceStatus> {
  const ca = caFile === undefined ? undefined : readTextFile(caFile, 2 ** 20);
  // Replicas have one installation and so one queue. Another installation on the broker gets its own copy.
  const source = { url, ca, exchange, queue: `tidemark.${await store.installation()}.${exchange}` };
  const broker = displayUrl(url);
  const onMessages = async (bodies: Buffer[]): Promise<void> => {
    await catchUp();
    await intake.push({ tenant }, parseMessages, bodies);
  };
  let subscription = new AmqpSubscription(source, onMessages);
  let loggedFault: string | undefined;
  const check = async (): Promise<void> => {
    const next = subscription.fault === undefined ? subscription : new AmqpSubscription(source, onMessages);
    await next.ensure();
    subscription = next;
    if (next.fault === loggedFault) return;
    loggedFault = next.fault;
    if (next.fault) log.warn({ broker, cause: next.fault }, 'no samples come from AMQP');
    else log.info({ broker }, 'AMQP is connected again');
  };
  const warn = (error: unknown): void => log.warn({ cause: messageOf(error) }, 'AMQP cannot be checked');
  await new Promise<void>((tried) => {
    const loop = repeat(clock, CHECK_SECONDS, () => check().finally(tried), warn);
    shutdown.add(() => loop.stop().then(() => subscription.close()));
  });
  return () => {
    const { fault } = subscription;
    const detail = fault && `${broker}: ${fault}`;
    return { name: 'amqp', backend: 'amqp', essential: false, healthy: fault === undefined, detail };
  };
}
